// A Bermudan basket under a given exercise rule: what the rule earns, or how far below the dual
// bound of Andersen and Broadie (2004) that lies. The twin is cpu_fallback/policy.py, and
// pricing/methods/monte_carlo/rule.py describes the rows.

template <class Sampler, class S = typename Sampler::S, class R = typename Sampler::R>
struct Policy {
    using Stream = typename Sampler::Stream;
    static constexpr int FEATURES = 4, MONOMIALS = 70;

    struct Terms {
        S assets, sign, extreme, inner, beta;
    };
    struct Date {
        S strike, centres[FEATURES], scales[FEATURES], coefficients[MONOMIALS];
    };
    struct Asset {
        S drift, weight, share, features[FEATURES - 1], linear, leading;
    };
    struct View {
        R paid, stop, control;  // `stop` is 1 where the rule exercises, and else 0
    };

    // Moves the log prices w on to this date, and looks at them.
    APART static View visit(const Job<S>& job, int date, Stream& stream, S side, R* w) {
        const Terms& terms = *reinterpret_cast<const Terms*>(job.terms);
        const int n = int(terms.assets);
        const S* row = job.rows + date * ((sizeof(Date) + n * sizeof(Asset)) / sizeof(S) + n * n);
        const Date& rule = *reinterpret_cast<const Date*>(row);
        const Asset* assets = reinterpret_cast<const Asset*>(&rule + 1);
        const S* loadings = reinterpret_cast<const S*>(assets + n);
        NO_UNROLL
        for (int factor = 0; factor < n; ++factor) {
            const R z = stream.next() * side;
            for (int i = factor; i < n; ++i) w[i] = w[i] + z * loadings[i * n + factor];
        }

        const R none = R(S(0)), one = R(S(1)), lowest = R(S(-1e30));
        const R start = terms.extreme ? lowest : none;
        R f[FEATURES + 1] = {one, start, start, start, none};
        R held = none, lead = none, control = none;
        NO_UNROLL
        for (int i = 0; i < n; ++i) {
            const Asset& asset = assets[i];
            const R growth = exp(w[i] + asset.drift), term = growth * asset.weight;
            control = control + growth * asset.share;
            held = held + term * asset.linear;
            f[4] = f[4] + term;
            if (terms.extreme) {  // the three leaders, in order
                const R rank = term * terms.extreme;
                lead = choose(f[1] < rank, term * asset.leading, lead);
                f[3] = greater(f[3], lesser(f[2], rank));
                f[2] = greater(f[2], lesser(f[1], rank));
                f[1] = greater(f[1], rank);
            } else {
                f[1] = f[1] + term * asset.features[0];
                f[2] = f[2] + term * asset.features[1];
                f[3] = f[3] + term * term * asset.features[2];
            }
        }
        const R level = terms.extreme ? f[1] * terms.extreme : f[4];
        const R paid = greater((level - rule.strike) * terms.sign, none);
        if (terms.extreme) f[3] = n > 2 ? f[2] - f[3] : none, f[2] = f[1] - f[2];

        UNROLL
        for (int k = 0; k < FEATURES; ++k) {
            const R standard = (f[k + 1] - rule.centres[k]) * rule.scales[k];
            f[k + 1] = lesser(greater(standard, R(S(-4))), R(S(4)));
        }
        held = greater(held + lead + quartic(f, rule.coefficients), none);
        return {paid, choose(held < paid, one, none), control};
    }

    // Every product of four of the f, in the order of itertools' combinations_with_replacement.
    static R quartic(const R (&f)[FEATURES + 1], const S* coefficient) {
        R total = R(S(0));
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
                    for (int d = c; d <= FEATURES; ++d) line = line + f[d] * *coefficient++;
                    square = square + f[c] * line;
                }
                cubic = cubic + f[b] * square;
            }
            total = total + f[a] * cubic;
        }
        return total;
    }

    // Follows the rule from `first` on. The control is a martingale, stopped with it.
    APART static Sample<R> follow(const Job<S>& job, int first, Stream stream, S side, const R* from) {
        R w[MAX_FACTORS], waiting = R(S(1));
        for (int i = 0; i < int(job.terms[0]); ++i) w[i] = from[i];
        Sample<R> earned = {R(S(0)), R(S(0)), R(S(0))};
        NO_UNROLL
        for (int date = first; date < job.row_count; ++date) {
            const View view = visit(job, date, stream, side, w);
            const R now = date + 1 < job.row_count ? waiting * view.stop : waiting;
            earned.payoff = earned.payoff + now * view.paid;
            earned.control = earned.control + now * view.control;
            waiting = waiting - now;
        }
        return earned;
    }

    static Sample<R> sample(const Job<S>& job, Paths paths, S side) {
        const Terms& terms = *reinterpret_cast<const Terms*>(job.terms);
        const unsigned inner = unsigned(terms.inner);
        const R none = R(S(0));
        R w[MAX_FACTORS];
        for (int i = 0; i < int(terms.assets); ++i) w[i] = none;
        Stream stream{job, paths};
        if (!inner) return follow(job, 0, stream, side, w);

        // `regret` is what the exercises so far gave up, by the rule's own value of holding on.
        R gap = none, regret = none;
        NO_UNROLL
        for (int date = 0; date + 1 < job.row_count; ++date) {
            const View view = visit(job, date, stream, side, w);
            R held = none;
            NO_UNROLL
            for (unsigned k = 0; k < inner; ++k) {
                const Stream branch{job, paths, 1 + date * inner + k / 2};
                const Sample<R> one = follow(job, date + 1, branch, k % 2 ? S(-1) : S(1), w);
                held = held + (one.payoff - (one.control - view.control) * terms.beta);
            }
            const R gain = view.paid - held * (S(1) / terms.inner), stopped = gain * view.stop;
            // No best rule exercises out of the money, so such a date bounds nothing.
            gap = greater(gap, choose(none < view.paid, gain - stopped + regret, none));
            regret = regret - stopped;
        }
        return {greater(gap, regret), none, none};
    }
};
