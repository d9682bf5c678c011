/* Multiple shooting: the prediction as matrices on (1, Δu). control/mpc/shooting.py has the equations. */
#include <string.h>

#include "kernels.h"

/* result = local (1, δx, δu), where δx and δu are zero past their first `used` columns. δx may be NULL for zero. */
static void chain(const double *local, Size stride, Size rows, const double *states, Size n, const double *inputs,
                  Size m, Size used, Size width, double *result) {
    memset(result, 0, sizeof(double) * (size_t)(rows * width));
    EACH(a, rows) {
        double *row = result + a * width;
        row[0] = local[a * stride];
        for (Size b = states ? 0 : n; b < n + m; b++) {
            const double factor = local[a * stride + 1 + b], *by = b < n ? states + b * width : inputs + (b - n) * width;
            if (factor != 0) { ACROSS(j, used) row[j] += factor * by[j]; }
        }
    }
}

/* integrator (4), the outputs' tape (2), the move in force at each sample, state, applied, loads, offsets, inputs,
 * nodes; and the results: outputs, states, the inputs' changes, S, the outputs at the nodes; scratch */
ENTRY int mpc_condense(const Span *spans) {
    Integrator integrator;
    Tape observed;
    TRY(read_integrator(spans, &integrator));
    TRY(read_tape(spans + 4, &observed));
    const int32_t *move_at = spans[6].at;
    const Size horizon = spans[6].size, m = spans[8].size, p = observed.rows, substeps = integrator.substeps;
    const Size n = integrator.rates.states, known = observed.known, d = known - n, size = integrator.stages * n;
    REQUIRE(horizon > 0 && move_at[0] == 0 && known == integrator.rates.known && observed.states == n && m <= d);
    EACH(k, horizon - 1) REQUIRE(move_at[k + 1] >= move_at[k]);
    const Size intervals = horizon * substeps, width = 1 + (move_at[horizon - 1] + (Size)1) * m, columns = 1 + n + m;
    const Size sizes[] = {n, m, (horizon + 1) * d, p, horizon * m, intervals * size, horizon * p * width,
                          intervals * n * width, horizon * m * width, intervals * size * columns, horizon * p};
    EACH(i, 11) REQUIRE(spans[7 + i].size == sizes[i]);
    const double *state = spans[7].at, *applied = spans[8].at, *loads = spans[9].at, *offsets = spans[10].at;
    const double *inputs = spans[11].at, *nodes = spans[12].at;
    double *Y = spans[13].at, *states = spans[14].at, *changes = spans[15].at, *S = spans[16].at, *y = spans[17].at;
    Span scratch = spans[18];
    TAKE(starts, intervals * n);
    TAKE(drivers, intervals * d);
    TAKE(ends, horizon * known);
    TAKE(local, horizon * p * (1 + known));

    EACH(i, intervals) {
        const Size k = i / substeps;
        EACH(a, n) starts[i * n + a] = i ? nodes[i * size - n + a] : state[a];
        EACH(j, d) drivers[i * d + j] = loads[k * d + j] + (j < m ? inputs[k * m + j] : 0);
    }
    EACH(k, horizon) {
        EACH(a, n) ends[k * known + a] = nodes[(k + 1) * substeps * size - n + a];
        EACH(j, d) ends[k * known + n + j] = loads[(k + 1) * d + j] + (j < m ? inputs[k * m + j] : 0);
    }
    TRY(newton(&integrator, (double)substeps, starts, nodes, drivers, intervals, m, S, scratch));
    TRY(evaluate(&observed, ends, horizon, local, scratch));

    memset(changes, 0, sizeof(double) * (size_t)(horizon * m * width));
    const double *last = NULL;
    EACH(k, horizon) {
        double *du = changes + k * m * width;
        const double *h = local + k * p * (1 + known);
        const Size used = 1 + (move_at[k] + (Size)1) * m;
        EACH(a, m) {
            du[a * width] = applied[a] - inputs[k * m + a];
            for (Size j = 1 + a; j < used; j += m) du[a * width + j] = 1;
        }
        for (Size i = k * substeps; i < (k + 1) * substeps; i++) {
            chain(S + ((i + 1) * size - n) * columns, columns, n, last, n, du, m, used, width, states + i * n * width);
            last = states + i * n * width;
        }
        chain(h, 1 + known, p, last, n, du, m, used, width, Y + k * p * width);
        EACH(a, p) {
            y[k * p + a] = h[a * (1 + known)] + offsets[a];
            Y[(k * p + a) * width] += offsets[a];
        }
    }
    double squares = 0;
    _Pragma("omp simd reduction(+ : squares)") EACH(i, horizon * p * width) squares += Y[i] * Y[i];
    EACH(i, n * width) squares += last[i] * last[i];
    return squares < 1e100 ? DONE : NO_ANSWER;
}

/* the number of samples, the intervals in one, the number of states, Δu, inputs, nodes, and from `mpc_condense` the
 * states, the inputs' changes and S; and the results: inputs, nodes, the largest change in them */
ENTRY int mpc_expand(const Span *spans) {
    const Size horizon = spans[0].size, substeps = spans[1].size, n = spans[2].size, width = 1 + spans[3].size;
    REQUIRE(horizon > 0 && substeps > 0 && n > 0);
    const Size intervals = horizon * substeps, m = spans[4].size / horizon, size = spans[5].size / intervals;
    const Size columns = 1 + n + m;
    const Size sizes[] = {horizon * m, intervals * size, intervals * n * width, horizon * m * width,
                          intervals * size * columns, horizon * m, intervals * size, 1};
    EACH(i, 8) REQUIRE(spans[4 + i].size == sizes[i]);
    const double *moves = spans[3].at, *inputs = spans[4].at, *nodes = spans[5].at, *states = spans[6].at;
    const double *changes = spans[7].at, *S = spans[8].at;
    double *next_inputs = spans[9].at, *next_nodes = spans[10].at, *stride = spans[11].at;
    Span scratch = spans[12];
    TAKE(local, columns); /* (1, δx, δu) */
    local[0] = 1;
    EACH(i, intervals) {
        const Size k = i / substeps;
        EACH(a, n + m) {
            const double *row = a >= n ? changes + (k * m + a - n) * width : i ? states + ((i - 1) * n + a) * width : NULL;
            local[1 + a] = row ? row[0] + dot(row + 1, moves, width - 1) : 0;
        }
        EACH(a, m) next_inputs[k * m + a] = local[1 + n + a];
        EACH(a, size) next_nodes[i * size + a] = dot(S + (i * size + a) * columns, local, columns);
    }
    const double both[] = {largest(next_inputs, horizon * m, 1), largest(next_nodes, intervals * size, 1)};
    *stride = largest(both, 2, 1);
    EACH(i, horizon * m) next_inputs[i] += inputs[i];
    EACH(i, intervals * size) next_nodes[i] += nodes[i];
    return DONE;
}
