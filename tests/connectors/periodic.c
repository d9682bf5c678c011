/* An FMI 3 unit that counts the ticks of one input clock. If CHANGING, the interval doubles at each tick. */
#include <stdbool.h>
#include <stddef.h>

enum { UNCHANGED = 1, CHANGED = 2 };
static double ticks, interval = 0.25;
static bool active, reported;

#define NOTHING(name) int name(void) { return 0; }
NOTHING(fmi3EnterInitializationMode)
NOTHING(fmi3ExitInitializationMode)
NOTHING(fmi3EnterStepMode)
NOTHING(fmi3EnterEventMode)
NOTHING(fmi3Terminate)
NOTHING(fmi3FreeInstance)
NOTHING(fmi3SetFloat64)
NOTHING(fmi3DoStep)
NOTHING(fmi3GetShiftDecimal)

void *fmi3InstantiateCoSimulation(void) { return &ticks; }
int fmi3SetClock(void) { active = true; return 0; }

int fmi3GetFloat64(void *unit, const unsigned r[], size_t count, double values[]) {
    *values = *r ? ticks : 0;
    return 0;
}
int fmi3GetIntervalDecimal(void *unit, const unsigned r[], size_t count, double intervals[], int qualifiers[]) {
    *intervals = interval;
    *qualifiers = CHANGING && !reported ? CHANGED : UNCHANGED;
    reported = true;
    return 0;
}
int fmi3UpdateDiscreteStates(void) {
    if (active) ticks++, interval *= 2, reported = false;
    active = false;
    return 0;
}
