/* A QP whose active set is nearly known, by the primal-dual active-set method (Hintermüller, Ito and Kunisch, SIAM
 * Journal on Optimization 13, 2002). solvers/base.py states the problem. With H = L L' and the active rows A,
 *
 *     M = A L'^-1,    (M M' + diag(1 / penalties)) λ = -M L^-1 g - bounds,    x = -L'^-1 (L^-1 g + M' λ)
 *
 * Each round drops the rows whose λ pulls the wrong way, and adds those that are violated. That need not converge, so
 * an answer is given only if it meets the conditions of optimality.
 */
#include <math.h>

#include "kernels.h"

enum { ROUNDS = 8 };
static const double FEASIBLE = 1e-11, ON_BOUND = 1e-9, INDEPENDENT = 1e-9;

/* v becomes L^-1 v, for the first `count` rows of a lower triangle. */
static void forward(const double *L, Size stride, Size count, double *v) {
    Size first = 0;
    while (first < count && v[first] == 0) first++;
    for (Size i = first; i < count; i++) {
        v[i] = (v[i] - dot(L + i * stride + first, v + first, i - first)) * L[i * stride + i];
    }
}

/* v becomes L'^-1 v. */
static void backward(const double *L, Size stride, Size count, double *v) {
    for (Size i = count - 1; i >= 0; i--) {
        const double solved = v[i] *= L[i * stride + i];
        ACROSS(j, i) v[j] -= solved * L[i * stride + j];
    }
}

/* Row i of a matrix becomes that of its Cholesky factor, whose diagonal is kept inverted. False if its pivot is lost. */
static int extend(double *L, Size stride, Size i, double least) {
    double *row = L + i * stride;
    forward(L, stride, i, row);
    const double pivot = row[i] - dot(row, row, i);
    if (!(pivot > least * row[i])) return 0;
    row[i] = 1 / sqrt(pivot);
    return 1;
}

/* H, rows, penalties, g, lower, upper; the side of each row that is active, as -1, 0 or 1, which is updated; x; scratch */
ENTRY int mpc_active_set(const Span *spans) {
    const Size n = spans[3].size, count = spans[4].size, hard = count - spans[2].size;
    REQUIRE(spans[0].size == n * n && spans[1].size == count * n && hard >= n);
    REQUIRE(spans[5].size == count && spans[6].size == count && spans[7].size == n);
    const double *H = spans[0].at, *rows = spans[1].at, *penalties = spans[2].at, *g = spans[3].at;
    const double *lower = spans[4].at, *upper = spans[5].at;
    double *sides = spans[6].at, *x = spans[7].at;
    Span scratch = spans[8];
    TAKE(L, n * n);
    TAKE(unconstrained, n);
    TAKE(M, n * n);
    TAKE(schur, n * n);
    TAKE(multipliers, n);
    EACH(i, n) {
        EACH(j, i + 1) L[i * n + j] = H[i * n + j];
        if (!extend(L, n, i, 0)) return NO_ANSWER;
        unconstrained[i] = -g[i];
    }
    forward(L, n, n, unconstrained);

    for (int round = 0; round < ROUNDS; round++) {
        Size active = 0;
        EACH(i, count) {
            if (sides[i] == 0) continue;
            if (active == n) return NO_ANSWER;
            double *own = M + active * n;
            EACH(j, n) own[j] = rows[i * n + j];
            forward(L, n, n, own);
            EACH(j, active + 1) schur[active * n + j] = dot(own, M + j * n, n);
            if (i >= hard) schur[active * n + active] += 1 / penalties[i - hard];
            multipliers[active] = dot(own, unconstrained, n) - (sides[i] > 0 ? upper[i] : lower[i]);
            if (extend(schur, n, active, INDEPENDENT)) active++;
            else sides[i] = 0; /* the rows before it decide it */
        }
        forward(schur, n, active, multipliers);
        backward(schur, n, active, multipliers);
        EACH(j, n) x[j] = unconstrained[j];
        EACH(a, active) { ACROSS(j, n) x[j] -= multipliers[a] * M[a * n + j]; }
        backward(L, n, n, x);

        int optimal = 1;
        active = 0;
        EACH(i, count) {
            const double value = i < n ? x[i] : dot(rows + i * n, x, n), side = sides[i];
            if (side == 0) {
                sides[i] = (value > upper[i] + FEASIBLE) - (value < lower[i] - FEASIBLE);
            } else {
                const double pull = multipliers[active++], slack = i < hard ? 0 : pull / penalties[i - hard];
                if (!(fabs(value - slack - (side > 0 ? upper[i] : lower[i])) < ON_BOUND)) return NO_ANSWER;
                if (side * pull < 0 && lower[i] < upper[i]) sides[i] = 0;
            }
            optimal &= sides[i] == side;
        }
        if (optimal) return isfinite(dot(x, x, n)) ? DONE : NO_ANSWER;
    }
    return NO_ANSWER;
}
