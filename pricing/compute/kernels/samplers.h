// Normal draws as a function of (seed, path, dimension). The twin is cpu_fallback/draws.py.
//
// A sampler's `fill` gives up to AT_ONCE draws of a stream. Streams of different numbers are
// independent, and only number 0 uses Sobol points. `jump_words` are three uniform words for each
// jump of a path.

template <class L> inline typename L::Real uniform(const typename L::Word& x) {
    using S = typename L::Scalar;
    return L::to_real(x >> 1) * S(0x1p-31) + S(0x1p-32);
}

// Gives the z for which Φ(-z) is `tail`, which lies between 2⁻³³ and ½. This is Wichura's AS 241
// (1988), whose third branch lies further out.
template <class S, class R> inline R wichura(const R& tail) {
    R q = R(S(0.5)) - tail;
    R a = R(S(0.180625)) - q * q, b = sqrt(log(tail) * S(-1)) - S(1.6);
    auto central = q < R(S(0.425));
    R above = choose(
        central,
        q * polynomial<S>(a, 3.387132872796366608, 133.14166789178437745, 1971.5909503065514427,
                          13731.693765509461125, 45921.953931549871457, 67265.770927008700853,
                          33430.575583588128105, 2509.0809287301226727),
        polynomial<S>(b, 1.42343711074968357734, 4.6303378461565452959, 5.7694972214606914055,
                      3.64784832476320460504, 1.27045825245236838258, 0.24178072517745061177,
                      0.0227238449892691845833, 7.7454501427834140764e-4));
    R below = choose(
        central,
        polynomial<S>(a, 1.0, 42.313330701600911252, 687.1870074920579083, 5394.1960214247511077,
                      21213.794301586595867, 39307.89580009271061, 28729.085735721942674,
                      5226.495278852854561),
        polynomial<S>(b, 1.0, 2.05319162663775882187, 1.6763848301838038494,
                      0.68976733498510000455, 0.14810397642748007459, 0.0151986665636164571966,
                      5.475938084995344946e-4, 1.05075007164441684324e-9));
    return above / below;
}

// A CPU has a quicker one in double precision: see cpu_fallback/native/quantiles.h.
template <class S, class R> inline R quantile(const R& tail) { return wichura<S>(tail); }

template <class L> inline typename L::Real inverse_normal(const typename L::Word& x) {
    using S = typename L::Scalar;
    using R = typename L::Real;
    using W = typename L::Word;
    const R tail = L::to_real(x ^ (W(0u) - (x >> 31))) * S(0x1p-32) + S(0x1p-33);
    return quantile<S>(tail) * choose(L::to_real(x) < R(S(0)), R(S(1)), R(S(-1)));
}

template <class L> inline unsigned unscrambled(const SobolDimension& dimension, unsigned point) {
    unsigned plain = 0;
    for (; point; point &= point - 1) plain ^= dimension.directions[L::lowest_bit(point)];
    return plain;
}

// Philox4x32-10 (Salmon, Moraes, Dror and Shaw, 2011), then Box-Muller.
template <class L> struct Pseudo {
    using Lane = L;
    using S = typename L::Scalar;
    using R = typename L::Real;
    using W = typename L::Word;
    using Where = typename L::Where;
    static constexpr int AT_ONCE = L::DRAWS_AT_ONCE;

    // A short loop for each stage lets a CPU start one pass while the last waits for its division.
    APART static void fill(const Job<S>& job, Where paths, unsigned stream, int first, int count, R (&z)[AT_ONCE]) {
        W x[AT_ONCE];
        UNROLL_ON_GPU
        for (int k = 0; k < AT_ONCE && k < count; k += 4) philox(job, paths, (first + k) / 4, stream, x + k);
        UNROLL_ON_GPU
        for (int k = 0; k < AT_ONCE && k < count; k += 2) z[k] = squared_diameter(x[k]);
        UNROLL_ON_GPU
        for (int k = 0; k < AT_ONCE && k < count; k += 2) box_muller(z[k], x[k + 1], z + k);
    }

    APART static void jump_words(const Job<S>& job, Where paths, unsigned stream, int jump, W (&x)[4]) {
        philox(job, paths, jump, stream + 1, x);
    }

    // Writes the four words of one block of a stream.
    static void philox(const Job<S>& job, Where paths, unsigned block, unsigned stream, W* words) {
        using Wide = typename L::Wide;
        Wide x[4] = {L::widened(W(paths.point)), L::widened(L::groups(paths.group)), Wide(block), Wide(stream)};
        unsigned key0 = unsigned(job.seed), key1 = unsigned(job.seed >> 32);
        UNROLL
        for (int round = 0; round < 10; ++round) {
            Wide high0, low0, high2, low2;
            multiply_wide(x[0], 0xD2511F53u, high0, low0);
            multiply_wide(x[2], 0xCD9E8D57u, high2, low2);
            x[0] = high2 ^ (x[1] ^ key0);
            x[1] = low2;
            x[2] = high0 ^ (x[3] ^ key1);
            x[3] = low0;
            key0 += 0x9E3779B9u;
            key1 += 0xBB67AE85u;
        }
        UNROLL
        for (int k = 0; k < 4; ++k) words[k] = L::narrowed(x[k]);
    }

    static R squared_diameter(const W& radial) { return log(uniform<L>(radial)) * S(-8); }

    // Half the angle needs no range reduction; the double-angle formulas do the rest.
    static void box_muller(const R& squared, const W& angular, R* pair) {
        R diameter = sqrt(squared), sine, cosine;
        L::sin_cos(L::to_real(angular) * S(0x1p-32) + S(0x1p-33), sine, cosine);
        pair[0] = diameter * (R(S(0.5)) - sine * sine);
        pair[1] = diameter * (sine * cosine);
    }
};

// Sobol points with a hash for Owen's scramble (Burley, 2020; the constants are Vegdahl's, 2021).
template <class L> struct Sobol {
    using Lane = L;
    using S = typename L::Scalar;
    using R = typename L::Real;
    using W = typename L::Word;
    using Where = typename L::Where;
    static constexpr int AT_ONCE = L::DRAWS_AT_ONCE;

    APART static void fill(const Job<S>& job, Where paths, unsigned, int first, int count, R (&z)[AT_ONCE]) {
        W x[AT_ONCE];
        UNROLL_ON_GPU
        for (int k = 0; k < AT_ONCE && k < count; ++k) x[k] = word(job.sobol[first + k], paths);
        UNROLL_ON_GPU
        for (int k = 0; k < AT_ONCE && k < count; ++k) z[k] = inverse_normal<L>(x[k]);
    }

    APART static void jump_words(const Job<S>& job, Where paths, unsigned, int jump, W (&x)[4]) {
        UNROLL_ON_GPU
        for (int k = 0; k < 3; ++k) x[k] = word(job.sobol[job.draws + 3 * jump + k], paths);
    }

    static W word(const SobolDimension& dimension, Where paths) {
        const auto plain = unscrambled<L>(dimension, paths.point);
        // With the bits reversed, a carry runs from a coordinate's coarse digits to its fine ones.
        W x = W(plain ^ (plain * 0x3D20ADEAu)) + L::load(dimension.addends, paths.group);
        x = x * L::load(dimension.factors, paths.group);
        x = x ^ (x * 0x05526C56u);
        x = x ^ (x * 0x53A22864u);
        return L::reversed(x);
    }
};

// Hands out a stream's first `count` draws, one by one.
template <class Sampler, class S = typename Sampler::S, class R = typename Sampler::R>
struct Normals {
    static constexpr int AT_ONCE = Sampler::AT_ONCE;
    const Job<S>& job;
    const typename Sampler::Where paths;
    const unsigned stream;
    const int count;
    int drawn = 0;
    R z[AT_ONCE];

    Normals(const Job<S>& job, typename Sampler::Where paths, unsigned stream, int count)
        : job(job), paths(paths), stream(stream), count(count) {}

    const R& next() {
        if (drawn % AT_ONCE == 0)
            Sampler::fill(job, paths, stream, drawn, count - drawn < AT_ONCE ? count - drawn : AT_ONCE, z);
        return z[drawn++ % AT_ONCE];
    }
};
