/* The functions of FMI 3 that do something. The export adds the others, which refuse. */
#include "client.h"
#include "fmi3Functions.h"

static void to_the_log(const Unit *unit, int status, const char *message) {
    ((fmi3LogMessageCallback)unit->logger)(unit->environment, status, "controller", message);
}

const char *fmi3GetVersion(void) { return fmi3Version; }

fmi3Instance fmi3InstantiateCoSimulation(fmi3String name, fmi3String token, fmi3String resources, fmi3Boolean visible,
                                         fmi3Boolean logging, fmi3Boolean events, fmi3Boolean early_return,
                                         const fmi3ValueReference required[], size_t count,
                                         fmi3InstanceEnvironment environment, fmi3LogMessageCallback logger,
                                         fmi3IntermediateUpdateCallback update) {
    return new_unit(name, token, (void (*)(void))logger, environment);
}

fmi3Status fmi3EnterInitializationMode(fmi3Instance instance, fmi3Boolean has_tolerance, fmi3Float64 tolerance,
                                       fmi3Float64 start, fmi3Boolean has_stop, fmi3Float64 stop) {
    ((Unit *)instance)->start = ((Unit *)instance)->now = start;
    return fmi3OK;
}

fmi3Status fmi3DoStep(fmi3Instance instance, fmi3Float64 now, fmi3Float64 length, fmi3Boolean final, fmi3Boolean *event,
                      fmi3Boolean *terminate, fmi3Boolean *early_return, fmi3Float64 *reached) {
    *event = *terminate = *early_return = fmi3False;
    *reached = now + length;
    return step_unit(instance, now, length);
}

fmi3Status fmi3SetDebugLogging(fmi3Instance instance, fmi3Boolean on, size_t count, const fmi3String names[]) { return fmi3OK; }
fmi3Status fmi3ExitInitializationMode(fmi3Instance instance) { return connect_unit(instance); }
fmi3Status fmi3Terminate(fmi3Instance instance) { return end_unit(instance); }
fmi3Status fmi3Reset(fmi3Instance instance) { return reset_unit(instance); }
void fmi3FreeInstance(fmi3Instance instance) { free_unit(instance); }

#define VARIABLES(type) fmi3Instance instance, const fmi3ValueReference references[], size_t count, type values[], size_t size
fmi3Status fmi3GetFloat64(VARIABLES(fmi3Float64)) { FOR_EACH(get_real(unit, references[i], &values[i])) }
fmi3Status fmi3SetFloat64(VARIABLES(const fmi3Float64)) { FOR_EACH(set_real(unit, references[i], values[i])) }
fmi3Status fmi3GetString(VARIABLES(fmi3String)) { FOR_EACH(get_string(unit, references[i], &values[i])) }
fmi3Status fmi3SetString(VARIABLES(const fmi3String)) { FOR_EACH(set_string(unit, references[i], values[i])) }
fmi3Status fmi3GetInt32(VARIABLES(fmi3Int32)) { ONLY(STATUS, values[i] = unit->status) }
fmi3Status fmi3GetBoolean(VARIABLES(fmi3Boolean)) { ONLY(READ_BACKS, values[i] = unit->read_backs) }
fmi3Status fmi3SetBoolean(VARIABLES(const fmi3Boolean)) { ONLY(READ_BACKS, unit->read_backs = values[i]) }
