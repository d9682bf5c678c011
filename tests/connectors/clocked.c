/* An FMI 3 unit with clocks and parameters of each type. It refuses a call that its mode does not allow. */
#include <stdbool.h>
#include <string.h>

enum { U, SUM, TICKS, FIRED, CROSSED, PARAMETERS, COMMAND, OBEYED, ARRAY, PERIODIC, COUNTDOWN, CROSSING, TRIGGER };
enum { INSTANTIATED, CONFIGURING, INITIALISING, EVENT, STEP };
static const int clock_of[ARRAY + 1] = {[U] = PERIODIC, [SUM] = PERIODIC, [CROSSED] = CROSSING, [COMMAND] = TRIGGER};
static double v[ARRAY], now;
static bool active[TRIGGER + 1], counting, events;
static int mode, size = 1;

#define MOVE(name, from, to) int name(void) { if (mode != (from)) return 3; mode = (to); return 0; }
MOVE(fmi3EnterConfigurationMode, INSTANTIATED, CONFIGURING)
MOVE(fmi3ExitConfigurationMode, CONFIGURING, INSTANTIATED)
MOVE(fmi3EnterInitializationMode, INSTANTIATED, INITIALISING)
MOVE(fmi3ExitInitializationMode, INITIALISING, events ? EVENT : STEP)
MOVE(fmi3EnterStepMode, EVENT, STEP)
MOVE(fmi3EnterEventMode, STEP, EVENT)
int fmi3Terminate(void) { return 0; }
void fmi3FreeInstance(void) {}

void *fmi3InstantiateCoSimulation(char *name, char *token, char *resources, bool visible, bool logging, bool used) {
    events = used;
    return v;
}

static bool closed(unsigned r) { return clock_of[r] && mode > INITIALISING && !active[clock_of[r]]; }

int fmi3GetFloat64(void *unit, const unsigned r[], size_t count, double values[], size_t length) {
    if (closed(*r) || length != (*r == ARRAY ? size : 1)) return 3;
    for (size_t i = 0; i < length; i++) values[i] = *r == ARRAY ? 10.0 * (i + 1) : v[*r];
    if (*r == SUM && active[PERIODIC]) *values += v[U];
    return 0;
}
int fmi3SetFloat64(void *unit, const unsigned r[], size_t count, const double values[]) {
    v[*r] = *values;
    return closed(*r) ? 3 : 0;
}
int fmi3SetBoolean(void *unit, const unsigned r[], size_t count, const bool values[]) {
    v[PARAMETERS] += 100 * *values;
    return 0;
}
int fmi3SetString(void *unit, const unsigned r[], size_t count, const char *values[]) {
    v[PARAMETERS] += strlen(*values);
    return 0;
}
int fmi3SetUInt64(void *unit, const unsigned r[], size_t count, const unsigned long long values[]) {
    size = *values;
    return mode == CONFIGURING ? 0 : 3;
}

int fmi3SetClock(void *unit, const unsigned r[], size_t count, const bool values[]) {
    for (size_t i = 0; i < count; i++) active[r[i]] = values[i];
    return mode == EVENT ? 0 : 3;
}
int fmi3GetClock(void *unit, const unsigned r[], size_t count, bool values[]) {
    *values = active[*r];
    return mode == EVENT ? 0 : 3;
}
int fmi3GetIntervalDecimal(void *unit, const unsigned r[], size_t count, double intervals[], int qualifiers[]) {
    *intervals = 0.05, *qualifiers = counting ? 2 : 0, counting = false;
    return 0;
}

/* Each periodic tick adds the input to the sum, and the second starts the countdown. */
int fmi3UpdateDiscreteStates(void) {
    if (active[PERIODIC]) v[SUM] += v[U], counting = ++v[TICKS] == 2;
    if (active[COUNTDOWN]) v[FIRED] = now;
    if (active[TRIGGER]) v[OBEYED] += v[COMMAND];
    memset(active, 0, sizeof active);
    return mode == EVENT ? 0 : 3;
}

/* It stops early at 1.23 s, to raise its output clock. */
int fmi3DoStep(void *unit, double time, double duration, bool final, bool *event, bool *end, bool *early, double *at) {
    if (mode != STEP || duration <= 0 || time < now - 1e-9 || time > now + 1e-9) return 3;
    *event = *early = active[CROSSING] = time < 1.23 && time + duration > 1.23;
    *at = now = *early ? 1.23 : time + duration;
    if (*early) v[CROSSED] = now;
    return 0;
}
