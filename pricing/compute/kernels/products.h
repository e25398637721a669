// What a path pays. The structs mirror the terms and rows that terms.py describes, and the
// twin is cpu_fallback/payoffs.py. Every branch is the same for all paths.

template <class S> struct Payout {
    S sign, strike, asset, cash;

    template <class R> R at(const R& level) const {
        return choose(R(S(0)) < (level - strike) * sign, level * asset + cash, R(S(0)));
    }
};

template <class Sampler, class S = typename Sampler::S, class R = typename Sampler::R>
struct Terminal {
    struct Terms {
        Payout<S> payout;
        S drift, normal, tilt;
    };

    static Sample<R> sample(const Job<S>& job, Paths paths, S side) {
        const Terms& terms = *reinterpret_cast<const Terms*>(job.terms);
        R last = R(S(0));
        walk<Sampler>(job, paths, side, [&](int, const R& w) { last = w; });
        R level = last + terms.drift;
        if (!terms.normal) level = exp(level);
        return Sample<R>{terms.payout.at(level), level, R(S(0))}.weighted(last, terms.tilt);
    }
};

template <class S> struct BarrierTerms {
    Payout<S> payout;
    S drift, knock_in, unreached, side, start, width, images, tilt;

    // `alive` is the chance that the path reached no barrier.
    template <class R>
    Sample<R> settle(const R& w, const R& alive, const R& rebates, const R& bias) const {
        R vanilla = payout.at(exp(w + drift));
        R paid = knock_in ? (R(S(1)) - alive) * vanilla + alive * unreached : alive * vanilla;
        return Sample<R>{paid + rebates, vanilla, bias}.weighted(w, tilt);
    }
};

template <class Sampler, class S = typename Sampler::S, class R = typename Sampler::R>
struct DatedBarrier {
    struct Row {
        S lower, upper, rebate;
    };

    static Sample<R> sample(const Job<S>& job, Paths paths, S side) {
        const Row* rows = reinterpret_cast<const Row*>(job.rows);
        const R none = R(S(0));
        R last = none, alive = R(S(1)), rebates = none;
        walk<Sampler>(job, paths, side, [&](int date, const R& w) {
            const Row& row = rows[date];
            R still = choose(R(row.lower) < w, choose(w < R(row.upper), alive, none), none);
            rebates = rebates + (alive - still) * row.rebate;
            alive = still;
            last = w;
        });
        return reinterpret_cast<const BarrierTerms<S>*>(job.terms)->settle(last, alive, rebates, none);
    }
};

template <class Sampler, class S = typename Sampler::S, class R = typename Sampler::R>
struct BridgedBarrier {
    struct Row {
        S level, precision, rebate, bias;
    };

    static Sample<R> sample(const Job<S>& job, Paths paths, S side) {
        const BarrierTerms<S>& terms = *reinterpret_cast<const BarrierTerms<S>*>(job.terms);
        const Row* rows = reinterpret_cast<const Row*>(job.rows);
        const R none = R(S(0)), width = R(terms.width);
        R last = none, from = R(terms.start), alive = R(S(1)), rebates = none, bias = none;
        walk<Sampler>(job, paths, side, [&](int date, const R& w) {
            const Row& row = rows[date];
            R to = lesser(greater((w - row.level) * terms.side, none), width);
            // The chance that a Brownian bridge stays within a corridor, by the method of images.
            R stays = none;
            for (S k = -terms.images; k <= terms.images; ++k) {
                S shift = k * terms.width;
                R direct = k ? exp((to - from + shift) * shift * -row.precision) : R(S(1));
                stays = stays + (direct - exp((from + shift) * (to + shift) * -row.precision));
            }
            R still = choose(none < to, choose(to < width, alive * stays, none), none);
            rebates = rebates + (alive - still) * row.rebate;
            bias = bias + (alive - still) * row.bias;
            alive = still;
            from = to;
            last = w;
        });
        return terms.settle(last, alive, rebates, bias);
    }
};

// For the steps that `with_short_cuts` in average.py finds small.
template <class S, class R> inline R small_exp(const R& x) {
    return polynomial<S>(x, 1.0, 1.0, 1.0 / 2, 1.0 / 6, 1.0 / 24, 1.0 / 120, 1.0 / 720, 1.0 / 5040);
}

template <class Sampler, class S = typename Sampler::S, class R = typename Sampler::R>
struct Average {
    struct Terms {
        S sign, strike, final, drift, geometric, start, coarse_start, scale, control_start,
            control_strike, tilt, small_steps, payoff_only;
    };
    struct Row {
        S drift, weight, coarse_weight, power;
    };

    // Horner's rule on the steps' growths, which leaves a CPU one running value to keep.
    static R excess_alone(const Job<S>& job, Paths paths, S side, const Terms& terms) {
        const Row* rows = reinterpret_cast<const Row*>(job.rows);
        const Row today = {0, terms.start - terms.strike};
        R sum = R(rows[job.draws - 1].weight);
        Sampler::draw_backwards(job, paths, [&](int date, const R& z) {
            const Row& before = date ? rows[date - 1] : today;
            const R move = z * (side * job.walk[date].deviation) + (rows[date].drift - before.drift);
            sum = sum * small_exp<S>(move) + before.weight;
        });
        return sum;
    }

    static Sample<R> sample(const Job<S>& job, Paths paths, S side) {
        const Terms& terms = *reinterpret_cast<const Terms*>(job.terms);
        const Row* rows = reinterpret_cast<const Row*>(job.rows);
        const R none = R(S(0));
        constexpr bool has_short_cuts = IS_PSEUDO<Sampler> && sizeof(S) == 8;
        if constexpr (has_short_cuts)
            if (terms.payoff_only) return {greater(excess_alone(job, paths, side, terms) * terms.sign, none), none, none};
        const bool geometric = terms.geometric, small_steps = has_short_cuts && terms.small_steps;
        R last = none, fine = R(terms.start), coarse = R(terms.coarse_start);
        R shadow = none, term = R(S(1));
        S drift = 0;
        walk<Sampler>(job, paths, side, [&](int date, const R& w) {
            const Row& row = rows[date];
            const S gain = row.drift - drift;
            drift = row.drift;
            if (geometric) term = w + drift;
            else if (small_steps) term = term * small_exp<S>(w - last + gain);
            else term = exp(w + drift);
            fine = fine + term * row.weight;
            coarse = coarse + term * row.coarse_weight;
            shadow = shadow + w * row.power;
            last = w;
        });
        if (geometric) {
            fine = exp(fine) * terms.scale;
            coarse = exp(coarse) * terms.scale;
        }
        R asset = exp(last + terms.drift) * terms.final;
        R excess = (fine - asset - terms.strike) * terms.sign, paid = greater(excess, none);
        R bias = paid - greater((coarse - asset - terms.strike) * terms.sign, none);
        R control = excess;
        if (!geometric) {
            R twin = exp(shadow + terms.control_start) * terms.scale;
            control = greater((twin - asset - terms.control_strike) * terms.sign, none);
        }
        return Sample<R>{paid, control, bias}.weighted(shadow, terms.tilt);
    }
};

template <class Sampler, class S = typename Sampler::S, class R = typename Sampler::R>
struct Basket {
    struct Terms {
        Payout<S> payout;
        S extreme, control_scale, control_start, tilt;
    };

    static Sample<R> sample(const Job<S>& job, Paths paths, S side) {
        const Terms& terms = *reinterpret_cast<const Terms*>(job.terms);
        R factors[MAX_FACTORS];
        Sampler::draw(job, paths, [&](int i, const R& z) { factors[i] = z * side; });
        R sum = R(S(0)), best = R(S(-1e30)), shadow = sum;
        for (int asset = 0; asset < job.row_count; ++asset) {
            const S* row = job.rows + asset * (3 + job.draws);
            R w = R(S(0));
            for (int i = 0; i < job.draws; ++i) w = w + factors[i] * row[3 + i];
            R term = exp(w + row[0]) * row[1];
            sum = sum + term;
            best = greater(best, term * terms.extreme);
            shadow = shadow + w * row[2];
        }
        R paid = terms.payout.at(terms.extreme ? best * terms.extreme : sum);
        if (terms.control_scale)
            sum = terms.payout.at(exp(shadow + terms.control_start) * terms.control_scale);
        return Sample<R>{paid, sum, R(S(0))}.weighted(shadow, terms.tilt);
    }
};

// One sample of each path, averaged with its mirror image if the job has two sides.
template <class Product, class S, class Where = Paths>
inline auto averaged_sample(const Job<S>& job, Where paths) {
    using Result = decltype(Product::sample(job, paths, S(1)));
    using R = decltype(Result::payoff);
    Result mean = {R(S(0)), R(S(0)), R(S(0))};
    const S share = S(1) / S(job.sides);
    NO_UNROLL
    for (int side = 0; side < job.sides; ++side) {
        Result one = Product::sample(job, paths, S(1 - 2 * side));
        mean = {mean.payoff + one.payoff * share, mean.control + one.control * share,
                mean.bias + one.bias * share};
    }
    return mean;
}
