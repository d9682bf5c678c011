/* From a state to the next sample's. dynamics/collocation.py has the equations. */
#include <math.h>
#include <string.h>

#include "kernels.h"

enum { NEWTON_ROUNDS = 10, SPLITS = 8 };
static const double SETTLED = 1e-7;

int read_integrator(const Span *spans, Integrator *integrator) {
    TRY(read_tape(spans, &integrator->rates));
    const Size stages = (Size)sqrt((double)spans[2].size);
    REQUIRE(stages * stages == spans[2].size && stages <= LANES && spans[3].size > 0);
    REQUIRE(integrator->rates.rows == integrator->rates.states && integrator->rates.states > 0);
    integrator->D = stages ? spans[2].at : NULL;
    integrator->stages = stages ? stages : 1;
    integrator->substeps = spans[3].size;
    return DONE;
}

/* (D/h ⊗ I - diag(rates_x)) ΔX = rates - D/h (X - x) + D/h 1 Δx + rates_v Δv, for one interval. */
static void collocate(const Integrator *integrator, double per_sample, const double *start, const double *nodes,
                      const double *local, Size moving, double *system, double *S) {
    const Size n = integrator->rates.states, stages = integrator->stages, size = stages * n;
    const Size columns = 1 + n + moving, width = size + columns;
    memset(system, 0, sizeof(double) * (size_t)(size * width));
    EACH(s, stages) EACH(a, n) {
        const double *rate = local + (s * n + a) * (1 + integrator->rates.known);
        double *row = system + (s * n + a) * width, *right = row + size;
        right[0] = rate[0];
        EACH(b, n) row[s * n + b] = -rate[1 + b];
        EACH(b, moving) right[1 + n + b] = rate[1 + n + b];
        EACH(t, stages) {
            const double slope = integrator->D[s * stages + t] * per_sample;
            row[t * n + a] += slope;
            right[0] -= slope * (nodes[t * n + a] - start[a]);
            right[1 + a] += slope;
        }
    }
    eliminate(system, size, width);
    EACH(i, size) memcpy(S + i * columns, system + i * width + size, sizeof(double) * (size_t)columns);
}

/* x[k+1] = x[k] + rates(x[k], v). */
static void map(const Tape *rates, const double *start, const double *node, const double *local, Size moving,
                double *S) {
    const Size n = rates->states, columns = 1 + n + moving;
    EACH(a, n) {
        EACH(j, columns) S[a * columns + j] = local[a * (1 + rates->known) + j];
        S[a * columns] += start[a] - node[a];
        S[a * columns + 1 + a] += 1;
    }
}

int newton(const Integrator *integrator, double per_sample, const double *starts, const double *nodes,
           const double *drivers, Size count, Size moving, double *S, Span scratch) {
    const Size n = integrator->rates.states, known = integrator->rates.known, stages = integrator->stages;
    const Size size = stages * n, columns = 1 + n + moving, together = count < LANES / stages ? count : LANES / stages;
    TAKE(points, together * stages * known);
    TAKE(local, together * size * (1 + known));
    TAKE(system, size * (size + columns));
    for (Size first = 0; first < count; first += together) {
        const Size intervals = count - first < together ? count - first : together;
        EACH(p, intervals * stages) {
            const double *x = (integrator->D ? nodes : starts) + (first * stages + p) * n;
            const double *v = drivers + (first + p / stages) * (known - n);
            EACH(j, known) points[p * known + j] = j < n ? x[j] : v[j - n];
        }
        TRY(evaluate(&integrator->rates, points, intervals * stages, local, scratch));
        for (Size k = first; k < first + intervals; k++) {
            const double *start = starts + k * n, *own = local + (k - first) * size * (1 + known);
            double *result = S + k * size * columns;
            if (integrator->D) collocate(integrator, per_sample, start, nodes + k * size, own, moving, system, result);
            else map(&integrator->rates, start, nodes + k * size, own, moving, result);
        }
    }
    return DONE;
}

static int interval(const Integrator *, double, int, const double *, const double *, double *, Span);

/* Takes [x, d/dx, d/dv] on over one more interval, by the chain rule. */
static int go_on(const Integrator *integrator, double per_sample, int splits, const double *drivers, double *result,
                 Span scratch) {
    const Size n = integrator->rates.states, columns = 1 + integrator->rates.known;
    TAKE(start, n);
    TAKE(first, n * columns);
    TAKE(second, n * columns);
    memcpy(first, result, sizeof(double) * (size_t)(n * columns));
    EACH(a, n) start[a] = first[a * columns];
    TRY(interval(integrator, per_sample, splits, start, drivers, second, scratch));
    EACH(a, n) {
        double *row = result + a * columns;
        EACH(j, columns) row[j] = j == 0 || j > n ? second[a * columns + j] : 0;
        EACH(b, n) { ACROSS(j, columns - 1) row[1 + j] += second[a * columns + 1 + b] * first[b * columns + 1 + j]; }
    }
    return DONE;
}

/* Newton's method from nodes at the start. An interval on which it does not settle is split in two.
 * Once the steps shrink, what is left after one is at most about its size times the ratio of the last two. */
static int interval(const Integrator *integrator, double per_sample, int splits, const double *start,
                    const double *drivers, double *result, Span scratch) {
    const Size n = integrator->rates.states, size = integrator->stages * n, columns = 1 + integrator->rates.known;
    const Span unused = scratch;
    TAKE(nodes, size);
    TAKE(S, size * columns);
    double last = 0, sum = 0;
    EACH(i, size) sum += nodes[i] = start[i % n];
    for (int round = 0; round < NEWTON_ROUNDS && isfinite(sum); round++) {
        TRY(newton(integrator, per_sample, start, nodes, drivers, 1, columns - 1 - n, S, scratch));
        double step = 0, total = 0;
        EACH(i, size) {
            total += nodes[i] += S[i * columns];
            step = fmax(step, fabs(S[i * columns]));
        }
        if (!isfinite(total)) break;
        if (!integrator->D || step * (step < last ? step / last : 1) < SETTLED) {
            memcpy(result, S + (size - n) * columns, sizeof(double) * (size_t)(n * columns));
            EACH(a, n) result[a * columns] = nodes[size - n + a];
            return DONE;
        }
        last = step;
    }
    if (!(splits && integrator->D && isfinite(sum))) {
        EACH(i, n * columns) result[i] = NAN;
        return DONE;
    }
    TRY(interval(integrator, 2 * per_sample, splits - 1, start, drivers, result, unused));
    return go_on(integrator, 2 * per_sample, splits - 1, drivers, result, unused);
}

int sample(const Integrator *integrator, const double *start, const double *drivers, double *result, Span scratch) {
    const double per_sample = (double)integrator->substeps;
    TRY(interval(integrator, per_sample, SPLITS, start, drivers, result, scratch));
    EACH(further, integrator->substeps - 1) TRY(go_on(integrator, per_sample, SPLITS, drivers, result, scratch));
    return DONE;
}

/* integrator (4), the number of rows, starts, drivers, [x[k+1], d/dx, d/dv], scratch */
ENTRY int mpc_sample(const Span *spans) {
    Integrator integrator;
    TRY(read_integrator(spans, &integrator));
    const Size count = spans[4].size, n = integrator.rates.states, known = integrator.rates.known;
    REQUIRE(count >= 0 && spans[5].size == count * n && spans[6].size == count * (known - n));
    REQUIRE(spans[7].size == count * n * (1 + known));
    EACH(k, count) {
        const double *start = (double *)spans[5].at + k * n, *drivers = (double *)spans[6].at + k * (known - n);
        TRY(sample(&integrator, start, drivers, (double *)spans[7].at + k * n * (1 + known), spans[8]));
    }
    return DONE;
}

/* integrator (4), the numbers of intervals and of moving drivers, starts, nodes, drivers, S, scratch */
ENTRY int mpc_newton(const Span *spans) {
    Integrator integrator;
    TRY(read_integrator(spans, &integrator));
    const Size count = spans[4].size, moving = spans[5].size, n = integrator.rates.states;
    const Size drivers = integrator.rates.known - n, size = integrator.stages * n;
    REQUIRE(count >= 0 && moving >= 0 && moving <= drivers && spans[6].size == count * n);
    REQUIRE(spans[7].size == count * size && spans[8].size == count * drivers);
    REQUIRE(spans[9].size == count * size * (1 + n + moving));
    return newton(&integrator, (double)integrator.substeps, spans[6].at, spans[7].at, spans[8].at, count, moving,
                  spans[9].at, spans[10]);
}
