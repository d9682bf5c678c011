/* The functions of FMI 2 that do something. The export adds the others, which refuse. */
#include "client.h"
#include "fmi2Functions.h"

static void to_the_log(const Unit *unit, int status, const char *message) {
    ((fmi2CallbackLogger)unit->logger)(unit->environment, unit->instance, status, "controller", "%s", message);
}

const char *fmi2GetTypesPlatform(void) { return fmi2TypesPlatform; }
const char *fmi2GetVersion(void) { return fmi2Version; }

fmi2Component fmi2Instantiate(fmi2String name, fmi2Type type, fmi2String guid, fmi2String resources,
                              const fmi2CallbackFunctions *functions, fmi2Boolean visible, fmi2Boolean logging) {
    if (type != fmi2CoSimulation || !functions) return NULL;
    return new_unit(name, guid, (void (*)(void))functions->logger, functions->componentEnvironment);
}

fmi2Status fmi2SetupExperiment(fmi2Component instance, fmi2Boolean has_tolerance, fmi2Real tolerance, fmi2Real start,
                               fmi2Boolean has_stop, fmi2Real stop) {
    ((Unit *)instance)->start = start;
    return fmi2OK;
}

fmi2Status fmi2SetDebugLogging(fmi2Component instance, fmi2Boolean on, size_t count, const fmi2String names[]) { return fmi2OK; }
fmi2Status fmi2EnterInitializationMode(fmi2Component instance) { return fmi2OK; }
fmi2Status fmi2ExitInitializationMode(fmi2Component instance) { return connect_unit(instance); }
fmi2Status fmi2DoStep(fmi2Component instance, fmi2Real now, fmi2Real length, fmi2Boolean final) { return step_unit(instance, now, length); }
fmi2Status fmi2Terminate(fmi2Component instance) { return end_unit(instance); }
fmi2Status fmi2Reset(fmi2Component instance) { return reset_unit(instance); }
void fmi2FreeInstance(fmi2Component instance) { free_unit(instance); }

#define VARIABLES fmi2Component instance, const fmi2ValueReference references[], size_t count
fmi2Status fmi2GetReal(VARIABLES, fmi2Real values[]) { FOR_EACH(get_real(unit, references[i], &values[i])) }
fmi2Status fmi2SetReal(VARIABLES, const fmi2Real values[]) { FOR_EACH(set_real(unit, references[i], values[i])) }
fmi2Status fmi2GetString(VARIABLES, fmi2String values[]) { FOR_EACH(get_string(unit, references[i], &values[i])) }
fmi2Status fmi2SetString(VARIABLES, const fmi2String values[]) { FOR_EACH(set_string(unit, references[i], values[i])) }
fmi2Status fmi2GetInteger(VARIABLES, fmi2Integer values[]) { ONLY(STATUS, values[i] = unit->status) }
fmi2Status fmi2SetInteger(VARIABLES, const fmi2Integer values[]) { FOR_EACH(no_variable(unit, references[i])) }
fmi2Status fmi2GetBoolean(VARIABLES, fmi2Boolean values[]) { ONLY(READ_BACKS, values[i] = unit->read_backs) }
fmi2Status fmi2SetBoolean(VARIABLES, const fmi2Boolean values[]) { ONLY(READ_BACKS, unit->read_backs = values[i]) }
