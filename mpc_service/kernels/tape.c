/* Running a model's instructions, each across many points. */
#include <math.h>
#include <string.h>

#include "kernels.h"

/* By CasADi's names, and with its meanings. */
#define OPERATIONS(X) \
    X(ADD, x + y) X(SUB, x - y) X(MUL, x * y) X(DIV, x / y) X(NEG, -x) X(SQ, x * x) X(TWICE, x + x) X(INV, 1 / x) \
    X(ASSIGN, x) X(SQRT, sqrt(x)) X(EXP, exp(x)) X(EXPM1, expm1(x)) X(LOG, log(x)) X(LOG1P, log1p(x)) \
    X(POW, pow(x, y)) X(CONSTPOW, pow(x, y)) X(HYPOT, hypot(x, y)) X(ERF, erf(x)) \
    X(SIN, sin(x)) X(COS, cos(x)) X(TAN, tan(x)) X(ASIN, asin(x)) X(ACOS, acos(x)) X(ATAN, atan(x)) \
    X(ATAN2, atan2(x, y)) X(SINH, sinh(x)) X(COSH, cosh(x)) X(TANH, tanh(x)) \
    X(ASINH, asinh(x)) X(ACOSH, acosh(x)) X(ATANH, atanh(x)) \
    X(FABS, fabs(x)) X(SIGN, x < 0 ? -1 : x > 0 ? 1 : x) X(COPYSIGN, copysign(x, y)) \
    X(FMIN, fmin(x, y)) X(FMAX, fmax(x, y)) X(FLOOR, floor(x)) X(CEIL, ceil(x)) \
    X(FMOD, fmod(x, y)) X(REMAINDER, remainder(x, y)) \
    X(LT, x < y) X(LE, x <= y) X(EQ, x == y) X(NE, x != y) \
    X(NOT, x == 0) X(AND, x != 0 && y != 0) X(OR, x != 0 || y != 0) X(IF_ELSE_ZERO, x != 0 ? y : 0)

#define CODE(name, value) OP_##name,
#define NAME(name, value) " " #name
#define CASE(name, value) \
    case OP_##name: \
        ACROSS(i, count) { \
            const double x = first[i], y = second[i]; \
            (void)y; \
            result[i] = (value); \
        } \
        break;

/* INPUT takes the argument a to its result. OUTPUT takes the register a to the entry `result`. */
enum { OP_INPUT, OP_OUTPUT, OPERATIONS(CODE) OP_COUNT };
enum { HEADER = 6, NEWTON_ROUNDS = 50 };
static const double INSIDE = 1e-6, LARGEST = 1e140, SETTLED = 1e-8;

ENTRY const char *mpc_operations(void) { return "INPUT OUTPUT" OPERATIONS(NAME); }

int read_tape(const Span *spans, Tape *tape) {
    const int32_t *numbers = spans[0].at;
    REQUIRE(spans[0].size >= HEADER && (spans[0].size - HEADER) % 4 == 0);
    EACH(i, HEADER) REQUIRE(numbers[i] >= 0);
    const double *constants = spans[1].at;
    const Size known = numbers[1], count = numbers[5];
    REQUIRE(spans[1].size == count + 2 * known && numbers[0] <= known && count <= numbers[4]);
    *tape = (Tape){numbers[0], known, numbers[2], numbers[3], numbers[4], count, (spans[0].size - HEADER) / 4,
                   constants, constants + count, constants + count + known, numbers + HEADER};
    return DONE;
}

/* Once for each tape: that no instruction reaches outside its registers, its arguments or its results. */
ENTRY int mpc_check(const Span *spans) {
    Tape tape;
    TRY(read_tape(spans, &tape));
    const Size arguments = tape.known + tape.algebraic, entries = (tape.rows + tape.algebraic) * (1 + arguments);
    EACH(k, tape.length) {
        const int32_t *op = tape.instructions + 4 * k;
        EACH(i, 4) REQUIRE(op[i] >= 0);
        REQUIRE(op[0] < OP_COUNT && op[1] < (op[0] == OP_OUTPUT ? entries : tape.registers));
        REQUIRE(op[2] < (op[0] == OP_INPUT ? arguments : tape.registers) && op[3] < tape.registers);
    }
    return DONE;
}

static int run(const Tape *tape, const double *arguments, Size count, double *results, Span scratch) {
    const Size width = tape->known + tape->algebraic, entries = (tape->rows + tape->algebraic) * (1 + width);
    TAKE(registers, tape->registers * count);
    memset(results, 0, sizeof(double) * (size_t)(count * entries));
    EACH(k, tape->constant_count) EACH(i, count) registers[k * count + i] = tape->constants[k];
    EACH(k, tape->length) {
        const int32_t *op = tape->instructions + 4 * k;
        if (op[0] == OP_INPUT) {
            EACH(i, count) registers[op[1] * count + i] = arguments[i * width + op[2]];
        } else if (op[0] == OP_OUTPUT) {
            EACH(i, count) results[i * entries + op[1]] = registers[op[2] * count + i];
        } else {
            double *result = registers + op[1] * count;
            const double *first = registers + op[2] * count, *second = registers + op[3] * count;
            switch (op[0]) { OPERATIONS(CASE) }
        }
    }
    return DONE;
}

/* Newton's method for g(x, z, v) = 0 from z = 0. Then dz = -g_z^-1 (g + g_x dx + g_v dv) goes into the rest.
 * A step is halved unless it lowers g, as measured by the step that the g_z before it would take from there. */
static int without_algebraic(const Tape *tape, const double *points, Size count, double *results, Span scratch) {
    const Size known = tape->known, n = tape->algebraic, rows = tape->rows;
    const Size kept = 1 + known, width = kept + n, entries = (rows + n) * width;
    TAKE(arguments, count * (known + n));
    TAKE(whole, count * entries);
    TAKE(steps, count * n);
    TAKE(slopes, count * n * n);
    TAKE(system, n * width);
    TAKE(test, n * (n + 1));
    double last[LANES];
    Size waiting = count;
    EACH(i, count * rows * kept) results[i] = NAN;
    EACH(p, count) {
        last[p] = INFINITY;
        EACH(j, known + n) arguments[p * (known + n) + j] = j < known ? points[p * known + j] : 0;
        EACH(j, n) steps[p * n + j] = 0;
    }
    for (int round = 0; round < NEWTON_ROUNDS && waiting; round++) {
        TRY(run(tape, arguments, count, whole, scratch));
        EACH(p, count) {
            if (last[p] < 0) continue; /* it has settled */
            const double *f = whole + p * entries, *g = f + rows * width;
            double *z = arguments + p * (known + n) + known, *step = steps + p * n, *before = slopes + p * n * n;
            EACH(a, n) EACH(j, width) system[a * width + j] = g[a * width + (j < n ? kept + j : j - n)];
            eliminate(system, n, width);
            const double size = largest(system + n, n, width);
            if (size < SETTLED) {
                EACH(a, rows) {
                    double *row = results + (p * rows + a) * kept;
                    EACH(j, kept) row[j] = f[a * width + j];
                    EACH(b, n) EACH(j, kept) row[j] -= f[a * width + kept + b] * system[b * width + n + j];
                }
                last[p] = -1;
                waiting--;
                continue;
            }
            int better = isfinite(size);
            if (better && isfinite(last[p])) {
                EACH(a, n) EACH(j, n + 1) test[a * (n + 1) + j] = j < n ? before[a * n + j] : g[a * width];
                eliminate(test, n, n + 1);
                better = largest(test + n, n, n + 1) < last[p];
            }
            EACH(a, n) {
                step[a] = better ? -system[a * width + n] : step[a] / 2;
                z[a] += better ? step[a] : -step[a];
                if (better) EACH(j, n) before[a * n + j] = g[a * width + kept + j];
            }
            if (better) last[p] = size;
        }
    }
    return DONE;
}

static int is_moderate(const double *values, Size count) {
    Size good = 0;
    EACH(i, count) good += fabs(values[i]) < LARGEST;
    return good == count;
}

/* Where the expressions are not finite they are taken at the nearest point inside the physical bounds, so that
 * sqrt(level) survives a plan that empties the tank. Beyond a state's bound the result no longer depends on it. */
int evaluate(const Tape *tape, const double *points, Size count, double *results, Span scratch) {
    int (*const at)(const Tape *, const double *, Size, double *, Span) = tape->algebraic ? without_algebraic : run;
    const Size known = tape->known, entries = tape->rows * (1 + known);
    TAKE(inside, known);
    for (Size first = 0; first < count; first += LANES) {
        const Size lanes = count - first < LANES ? count - first : LANES;
        TRY(at(tape, points + first * known, lanes, results + first * entries, scratch));
    }
    EACH(p, count) {
        const double *point = points + p * known;
        double *result = results + p * entries;
        if (is_moderate(result, entries)) continue;
        EACH(j, known) {
            const double low = tape->lower[j] + INSIDE, high = tape->upper[j] - INSIDE;
            inside[j] = point[j] > high ? high : point[j] < low ? low : point[j];
        }
        TRY(at(tape, inside, 1, result, scratch));
        const int defined = is_moderate(result, entries);
        EACH(j, tape->states) {
            if (fabs(inside[j] - point[j]) > 2 * INSIDE) EACH(a, tape->rows) result[a * (1 + known) + 1 + j] = 0;
        }
        if (!defined) EACH(i, entries) result[i] = NAN;
    }
    return DONE;
}

/* tape (2), the number of points, points, results, scratch */
ENTRY int mpc_evaluate(const Span *spans) {
    Tape tape;
    TRY(read_tape(spans, &tape));
    const Size count = spans[2].size;
    REQUIRE(count >= 0 && spans[3].size == count * tape.known && spans[4].size == count * tape.rows * (1 + tape.known));
    return evaluate(&tape, spans[3].at, count, spans[4].at, spans[5]);
}

/* Whether the library that was built for vector instructions can run here. */
ENTRY int mpc_has_avx2(void) {
#ifdef __x86_64__
    return __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma");
#else
    return 0;
#endif
}
