/* A model in other variables. dynamics/composed.py has the equation. */
#include <math.h>

#include "kernels.h"

/* T, M, the number of points, states, drivers; and the results: values, by states, by drivers; scratch */
static int composed(const Tape *tape, const Integrator *integrator, const Span *spans) {
    const Size known = tape->known, count = spans[2].size, entries = tape->rows * (1 + known);
    REQUIRE(known > 0 && count > 0);
    const Size n = spans[3].size / count, d = spans[4].size / count, rows = spans[5].size / count, width = n + d;
    const Size sizes[] = {known * width, rows * width, count, count * n, count * d,
                          count * rows, count * rows * n, count * rows * d};
    EACH(i, 8) REQUIRE(spans[i].size == sizes[i]);
    REQUIRE(rows >= tape->rows);
    const double *T = spans[0].at, *M = spans[1].at, *states = spans[3].at, *drivers = spans[4].at;
    double *values = spans[5].at, *by_states = spans[6].at, *by_drivers = spans[7].at;
    Span scratch = spans[8];
    TAKE(given, count * width);
    TAKE(points, count * known);
    TAKE(local, count * entries);
    TAKE(slopes, width);

    EACH(k, count) {
        double *point = points + k * known;
        EACH(j, width) given[k * width + j] = j < n ? states[k * n + j] : drivers[k * d + j - n];
        EACH(j, known) point[j] = dot(T + j * width, given + k * width, width);
        if (integrator) TRY(sample(integrator, point, point + tape->states, local + k * entries, scratch));
    }
    if (!integrator) TRY(evaluate(tape, points, count, local, scratch));
    if (!isfinite(dot(local, local, count * entries))) return NO_ANSWER;

    EACH(k, count) EACH(a, rows) {
        const Size at = k * rows + a;
        values[at] = dot(M + a * width, given + k * width, width);
        EACH(j, width) slopes[j] = M[a * width + j];
        if (a < tape->rows) {
            const double *own = local + k * entries + a * (1 + known);
            values[at] += own[0];
            EACH(b, known) {
                if (own[1 + b] != 0) { ACROSS(j, width) slopes[j] += own[1 + b] * T[b * width + j]; }
            }
        }
        EACH(j, n) by_states[at * n + j] = slopes[j];
        EACH(j, d) by_drivers[at * d + j] = slopes[n + j];
    }
    return DONE;
}

/* tape (2), and the spans of `composed` */
ENTRY int mpc_composed_evaluate(const Span *spans) {
    Tape tape;
    TRY(read_tape(spans, &tape));
    return composed(&tape, NULL, spans + 2);
}

/* integrator (4), and the spans of `composed` */
ENTRY int mpc_composed_sample(const Span *spans) {
    Integrator integrator;
    TRY(read_integrator(spans, &integrator));
    return composed(&integrator.rates, &integrator, spans + 4);
}
