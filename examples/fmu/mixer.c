/* The tank of examples/mixer.yaml as a co-simulation unit. One library serves FMI 2 and FMI 3. */
#include <math.h>
#include <stdlib.h>

#include "fmi2FunctionTypes.h"
#include "fmi3FunctionTypes.h"

enum { TIME, HOT, COLD, SUPPLY, AREA, LEVEL, TEMPERATURE, COUNT }; /* the value references */
enum { OK = 0, ERROR = 3 };

typedef struct {
    double v[COUNT];
    void *environment;
    fmi2CallbackLogger log2;
    fmi3LogMessageCallback log3;
} Mixer;

static Mixer *create(void *environment, fmi2CallbackLogger log2, fmi3LogMessageCallback log3) {
    Mixer *m = malloc(sizeof *m);
    if (m) *m = (Mixer){{0, 1, 1, 20, 100, 1, 40}, environment, log2, log3};
    return m;
}

static int get(Mixer *m, const unsigned references[], size_t count, double values[]) {
    for (size_t i = 0; i < count; i++) {
        if (references[i] >= COUNT) return ERROR;
        values[i] = m->v[references[i]];
    }
    return OK;
}

static int set(Mixer *m, const unsigned references[], size_t count, const double values[]) {
    for (size_t i = 0; i < count; i++) {
        if (references[i] >= COUNT) return ERROR;
        m->v[references[i]] = values[i];
    }
    return OK;
}

static double filling(const double v[], double level) { return (v[HOT] + v[COLD] - 2 * sqrt(level)) / v[AREA]; }

static double warming(const double v[], double level, double temperature) {
    return (v[HOT] * (60 - temperature) + v[COLD] * (v[SUPPLY] - temperature)) / (v[AREA] * level);
}

/* The midpoint rule, in steps of at most 10 ms. */
static int advance(Mixer *m, double time, double duration) {
    double *v = m->v, steps = ceil(duration / 0.01), h = duration / steps;
    for (int i = 0; i < steps; i++) {
        double level = v[LEVEL] + h / 2 * filling(v, v[LEVEL]);
        double temperature = v[TEMPERATURE] + h / 2 * warming(v, v[LEVEL], v[TEMPERATURE]);
        v[LEVEL] += h * filling(v, level);
        v[TEMPERATURE] += h * warming(v, level, temperature);
    }
    v[TIME] = time + duration;
    if (v[LEVEL] <= 2) return OK;
    if (m->log2) m->log2(m->environment, "mixer", fmi2Error, "logStatusError", "The tank overflowed.");
    if (m->log3) m->log3(m->environment, fmi3Error, "logStatusError", "The tank overflowed.");
    return ERROR;
}

void *fmi2Instantiate(const char *name, fmi2Type type, const char *guid, const char *resources,
                      const fmi2CallbackFunctions *callbacks, int visible, int logging) {
    return create(callbacks->componentEnvironment, callbacks->logger, NULL);
}
fmi2Status fmi2SetupExperiment(void *m, int has_tolerance, double tolerance, double start, int has_stop,
                               double stop) {
    return OK;
}
fmi2Status fmi2EnterInitializationMode(void *m) { return OK; }
fmi2Status fmi2ExitInitializationMode(void *m) { return OK; }
fmi2Status fmi2GetReal(void *m, const unsigned r[], size_t n, double values[]) { return get(m, r, n, values); }
fmi2Status fmi2SetReal(void *m, const unsigned r[], size_t n, const double values[]) { return set(m, r, n, values); }
fmi2Status fmi2DoStep(void *m, double time, double duration, int final) { return advance(m, time, duration); }
fmi2Status fmi2Terminate(void *m) { return OK; }
void fmi2FreeInstance(void *m) { free(m); }

void *fmi3InstantiateCoSimulation(const char *name, const char *token, const char *resources, bool visible,
                                  bool logging, bool events, bool early, const unsigned required[], size_t count,
                                  void *environment, fmi3LogMessageCallback log,
                                  fmi3IntermediateUpdateCallback update) {
    return create(environment, NULL, log);
}
fmi3Status fmi3EnterInitializationMode(void *m, bool has_tolerance, double tolerance, double start, bool has_stop,
                                       double stop) {
    return OK;
}
fmi3Status fmi3ExitInitializationMode(void *m) { return OK; }
fmi3Status fmi3GetFloat64(void *m, const unsigned r[], size_t n, double values[], size_t size) {
    return get(m, r, n, values);
}
fmi3Status fmi3SetFloat64(void *m, const unsigned r[], size_t n, const double values[], size_t size) {
    return set(m, r, n, values);
}
fmi3Status fmi3DoStep(void *m, double time, double duration, bool final, bool *event, bool *terminate, bool *early,
                      double *reached) {
    *event = *terminate = *early = false;
    *reached = time + duration;
    return advance(m, time, duration);
}
fmi3Status fmi3Terminate(void *m) { return OK; }
void fmi3FreeInstance(void *m) { free(m); }
