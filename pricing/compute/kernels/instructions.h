// The register machine that runs a program's arithmetic. The structs are those of
// pricing/compute/code.py, and the twin is cpu_fallback/instructions.py.

// A track's first registers. The assets' log prices follow, and then the program's own.
enum Register {
    VALUE, CONTROL, BIAS, ALIVE, VARIANCE, JUMPED, RISEN, STATISTIC, GROWTH, HELD, COUNTED,
    BRIDGE_START, BRIDGE_END, BRIDGE_VARIANCE, BRIDGE_RARITY, LOG_PRICES
};

enum Op {
    ADD, SUBTRACT, MULTIPLY, DIVIDE, MINIMUM, MAXIMUM, LESS, EQUAL, CHOOSE, EXP, LOG, SQRT, ABS,
    MULTIPLY_ADD, COPY, LOAD, SCALED_ADD, QUARTIC, RECORD, SAVE, RESTORE, TALLY, NORMAL_CDF, HIGHEST_LINE
};

// `a` to `d` are registers. `column` is a place in the row of numbers that the date has.
struct Instruction {
    int op, out, a, b, c, d, column;
};

constexpr int FEATURES = 4;

// Each feature is standardised and clipped. The coefficients are of every product of four of 1 and
// the features, in the order of itertools' combinations_with_replacement.
template <class S, class R> APART R quartic(const R (&features)[FEATURES], const S* row) {
    R f[FEATURES + 1] = {R(S(1))}, total = R(S(0));
    UNROLL
    for (int k = 0; k < FEATURES; ++k, row += 4)
        f[k + 1] = lesser(greater((features[k] - row[0]) * row[1], R(row[2])), R(row[3]));
    UNROLL_ON_GPU
    for (int a = 0; a <= FEATURES; ++a) {
        R cubic = R(S(0));
        UNROLL_ON_GPU
        for (int b = a; b <= FEATURES; ++b) {
            R square = R(S(0));
            UNROLL_ON_GPU
            for (int c = b; c <= FEATURES; ++c) {
                R line = R(S(0));
                UNROLL_ON_GPU
                for (int d = c; d <= FEATURES; ++d) line = line + f[d] * *row++;
                square = square + f[c] * line;
            }
            cubic = cubic + f[b] * square;
        }
        total = total + f[a] * cubic;
    }
    return total;
}

// Takes any number. What is not above 0 gives a number so low that its exponential is 0.
template <class S, class R> APART R any_log(const R& x) {
    const auto is_huge = R(S(0x1p59)) < x;
    const R tiny = R(S(sizeof(S) == 8 ? 1e-300 : 1e-37));
    if (!in_any_lane(is_huge)) return choose(tiny < x, log(greater(x, tiny)), R(S(-1e30)));
    const R logged = log(greater(choose(is_huge, R(S(1)) / x, x), tiny));
    return choose(is_huge, logged * S(-1), choose(tiny < x, logged, R(S(-1e30))));
}

template <class S, class R> APART R normal_cdf(const R& z) {
    const R size = lesser(greater(z, z * S(-1)), R(S(14))), tail = scaled_tail<S>(size) * exp(size * size * S(-0.5));
    return choose(z < R(S(0)), tail, R(S(1)) - tail);
}

// Adds to one of a sweep's sums, on the paths that are counted.
template <class L, class S, class R>
APART void tally(const Job<S>& job, const typename L::Where& paths, int slot, const R& counted, const R& x) {
    if constexpr (sizeof(S) == 8) L::add(job.records + (long long)slot * GROUPS, paths, choose(R(S(0)) < counted, x, R(S(0))));
}

// A flag is 0 or 1. All paths take the same instructions, so nothing here diverges.
template <class L, class S = typename L::Scalar, class R = typename L::Real>
inline void run_instructions(const Job<S>& job, typename L::Where paths, const Instruction* next, int count,
                             const S* row, typename L::Registers r) {
    const R none = R(S(0)), one = R(S(1));
    for (const Instruction* end = next + count; next != end; ++next) {
        const Instruction& i = *next;
        switch (i.op) {
            case ADD: r[i.out] = r[i.a] + r[i.b]; break;
            case SUBTRACT: r[i.out] = r[i.a] - r[i.b]; break;
            case MULTIPLY: r[i.out] = r[i.a] * r[i.b]; break;
            case DIVIDE: r[i.out] = r[i.a] / r[i.b]; break;
            case MINIMUM: r[i.out] = lesser(r[i.a], r[i.b]); break;
            case MAXIMUM: r[i.out] = greater(r[i.a], r[i.b]); break;
            case LESS: r[i.out] = choose(r[i.a] < r[i.b], one, none); break;
            case EQUAL: r[i.out] = choose(r[i.a] < r[i.b], none, choose(r[i.b] < r[i.a], none, one)); break;
            case CHOOSE: r[i.out] = choose(none < r[i.a], r[i.b], r[i.c]); break;
            case EXP: r[i.out] = exp(r[i.a]); break;
            case LOG: r[i.out] = any_log<S>(r[i.a]); break;
            case SQRT: r[i.out] = sqrt(r[i.a]); break;
            case ABS: r[i.out] = greater(r[i.a], none - r[i.a]); break;
            case MULTIPLY_ADD: r[i.out] = r[i.a] * r[i.b] + r[i.c]; break;
            case COPY: r[i.out] = r[i.a]; break;
            case LOAD: r[i.out] = R(row[i.column]); break;
            case SCALED_ADD: r[i.out] = r[i.a] * row[i.column] + r[i.b]; break;
            case QUARTIC: {
                const R features[FEATURES] = {r[i.a], r[i.b], r[i.c], r[i.d]};
                r[i.out] = quartic(features, row + i.column);
                break;
            }
            case RECORD: L::store(job.records + (long long)row[i.column] * job.recorded, paths, r[i.a]); break;
            case SAVE: r[int(row[i.column])] = r[i.a]; break;
            case RESTORE: r[i.out] = r[int(row[i.column])]; break;
            case TALLY: tally<L>(job, paths, int(row[i.column]), r[COUNTED], r[i.a]); break;
            case NORMAL_CDF: r[i.out] = normal_cdf<S>(r[i.a]); break;
            case HIGHEST_LINE: {
                const S* line = row + i.column;
                r[i.out] = greater(greater(r[i.a], r[i.b] * line[0] + line[1]),
                                   greater(r[i.c] * line[2] + line[3], r[i.d] * line[4] + line[5]));
                break;
            }
        }
    }
}
