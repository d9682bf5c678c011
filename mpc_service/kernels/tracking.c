/* The steady state that meets the setpoints. targets/tracking.py says when it is the target. */
#include <math.h>

#include "kernels.h"

enum { ROUNDS = 4 };
/* Past these, in scales, the gains are singular but for rounding. */
static const double FARTHEST_INPUT = 1e6, LARGEST_MULTIPLIER = 1e10;

/* The least u with K u = wanted, where the inputs with a side are on that limit: u = K' multipliers for the others.
 * `gains` is [wanted, K]. `found` is u and then the multipliers. */
static int least_norm(const double *gains, Size p, Size m, const double *limits, const double *sides, double *found,
                      Span scratch) {
    const Size size = m + p, width = size + 1;
    TAKE(system, size * width);
    EACH(i, size * width) system[i] = 0;
    EACH(j, m) {
        system[j * width + j] = 1;
        if (sides[j] != 0) system[j * width + size] = limits[sides[j] > 0 ? m + j : j];
        EACH(a, p) {
            system[(m + a) * width + j] = gains[a * (1 + m) + 1 + j];
            if (sides[j] == 0) system[j * width + m + a] = -gains[a * (1 + m) + 1 + j];
        }
    }
    EACH(a, p) system[(m + a) * width + size] = gains[a * (1 + m)];
    eliminate(system, size, width);
    EACH(i, size) found[i] = system[i * width + size];
    return largest(found, m, 1) < FARTHEST_INPUT && largest(found + m, p, 1) < LARGEST_MULTIPLIER ? DONE : NO_ANSWER;
}

/* The same inside the limits, if putting the inputs that would pass a limit on it gives that.
 * It does if the others stay inside theirs, and K' multipliers would take the former further out. */
static int least_inputs(const double *gains, Size p, Size m, const double *limits, double *u, Span scratch) {
    TAKE(sides, m);
    EACH(j, m) sides[j] = 0;
    TRY(least_norm(gains, p, m, limits, sides, u, scratch));
    EACH(j, m) sides[j] = (u[j] > limits[m + j]) - (u[j] < limits[j]);
    if (largest(sides, m, 1) == 0) return DONE;
    TRY(least_norm(gains, p, m, limits, sides, u, scratch));
    EACH(j, m) {
        if (sides[j] != 0) u[j] = limits[sides[j] > 0 ? m + j : j];
        double push = -u[j];
        EACH(a, p) push += gains[a * (1 + m) + 1 + j] * u[m + a];
        if (sides[j] != 0 ? sides[j] * push <= 0 : u[j] < limits[j] || u[j] > limits[m + j]) return NO_ANSWER;
    }
    return DONE;
}

/* the tape of the rates and the outputs (2), (the longest relative step, the step that ends the search), the inputs'
 * lower and upper limits, 1 for each output that is tracked, wanted, loads, state, inputs, (u, y, x), scratch */
ENTRY int mpc_track(const Span *spans) {
    Tape tape;
    TRY(read_tape(spans, &tape));
    const Size n = tape.states, known = tape.known, p = tape.rows - n, m = spans[8].size, width = n + 1 + m;
    const Size sizes[] = {2, 2 * m, p, p, known - n, n, m, m + p + n};
    EACH(i, 8) REQUIRE(spans[2 + i].size == sizes[i]);
    REQUIRE(m <= known - n);
    const double *lengths = spans[2].at, *limits = spans[3].at, *tracked = spans[4].at, *wanted = spans[5].at;
    const double *loads = spans[6].at;
    double *u = spans[9].at, *y = u + m, *x = y + p;
    Span scratch = spans[10];
    TAKE(point, known);
    TAKE(local, tape.rows * (1 + known));
    TAKE(system, n * width);
    TAKE(outputs, p * (1 + m));
    TAKE(gains, p * (1 + m));
    TAKE(least, m + p);
    TAKE(step, 1 + m);
    EACH(a, n) x[a] = ((const double *)spans[7].at)[a];
    EACH(j, m) u[j] = ((const double *)spans[8].at)[j];

    for (int round = 0; round < ROUNDS; round++) {
        EACH(j, known) point[j] = j < n ? x[j] : loads[j - n] + (j < n + m ? u[j - n] : 0);
        TRY(evaluate(&tape, point, 1, local, scratch));
        /* In the steady states δx = -rates_x^-1 [rates, rates_u] (1, δu), and so y = outputs (1, δu). */
        EACH(a, n) {
            const double *rate = local + a * (1 + known);
            EACH(j, width) system[a * width + j] = j < n ? rate[1 + j] : -rate[j == n ? 0 : j];
        }
        eliminate(system, n, width);
        Size count = 0;
        EACH(a, p) {
            const double *h = local + (n + a) * (1 + known);
            double *row = outputs + a * (1 + m), *goal = gains + count * (1 + m);
            EACH(j, 1 + m) goal[j] = row[j] = h[j ? n + j : 0];
            EACH(b, n) EACH(j, 1 + m) goal[j] = row[j] += h[1 + b] * system[b * width + n + j];
            goal[0] = wanted[a] - row[0] + dot(row + 1, u, m);
            count += tracked[a] != 0;
        }
        TRY(least_inputs(gains, count, m, limits, least, scratch));

        step[0] = 1;
        EACH(j, m) step[1 + j] = least[j] - u[j];
        EACH(j, m) u[j] = least[j];
        EACH(a, p) y[a] = dot(outputs + a * (1 + m), step, 1 + m);
        double size = largest(step + 1, m, 1);
        EACH(a, n) {
            const double change = dot(system + a * width + n, step, 1 + m);
            if (!(fabs(change) < lengths[0] * (1 + fabs(x[a])))) return NO_ANSWER;
            x[a] += change;
            size = fmax(size, fabs(change));
        }
        if (size < lengths[1]) return isfinite(dot(y, y, p)) ? DONE : NO_ANSWER;
    }
    return NO_ANSWER;
}
