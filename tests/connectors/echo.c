/* An FMI 3 unit whose output array repeats its input array. It counts its steps, and ends at 102 s. */
#include <stdbool.h>
#include <string.h>

static double arrays[2][2] = {{1, 2}};
static int steps;

void *fmi3InstantiateCoSimulation(void) { return arrays; }
int fmi3EnterInitializationMode(void) { return 0; }
int fmi3ExitInitializationMode(void) { return 0; }
int fmi3Terminate(void) { return 0; }
void fmi3FreeInstance(void) {}

int fmi3GetFloat64(void *unit, const unsigned references[], size_t count, double values[], size_t size) {
    if (size != 2) return 3;
    memcpy(values, arrays[references[0]], sizeof arrays[0]);
    return 0;
}

int fmi3SetFloat64(void *unit, const unsigned references[], size_t count, const double values[], size_t size) {
    if (size != 2) return 3;
    memcpy(arrays[references[0]], values, sizeof arrays[0]);
    return 0;
}

int fmi3GetInt32(void *unit, const unsigned references[], size_t count, int values[], size_t size) {
    values[0] = steps;
    return 0;
}

int fmi3DoStep(void *unit, double time, double duration, bool final, bool *event, bool *terminate) {
    memcpy(arrays[1], arrays[0], sizeof arrays[0]);
    steps++;
    *terminate = time + duration >= 102;
    return 0;
}
