// European calls and puts under Black-Scholes, a lane each: prices with Greeks, and implied volatilities.
// pricing/methods/analytic/vanillas.py lists the columns.

struct Vanilla {
    Real sign, spot, strike, time, rate, carry, last;

    Vanilla(const Lot& lot, long long row)
        : sign(Team::load(lot.input(0, row))), spot(Team::load(lot.input(1, row))), strike(Team::load(lot.input(2, row))),
          time(Team::load(lot.input(3, row))), rate(Team::load(lot.input(4, row))), carry(Team::load(lot.input(5, row))),
          last(Team::load(lot.input(6, row))) {}
};

// The shared numbers are the count of Greeks, and then each one's place in this list.
enum Greek { DELTA, GAMMA, VEGA, THETA, RHO, VANNA, VOLGA, DIVIDEND_RHO };

struct Black {
    template <class Registers> static void run(const Lot& lot, long long row, Registers) {
        const auto [sign, spot, strike, time, rate, carry, sigma] = Vanilla(lot, row);
        const Real one(1.0), root = sqrt(time), s = sigma * root, by_s = one / s, by_spot = one / spot;
        const Real moneyness = logarithm(spot / strike) + carry * time, d2 = moneyness * by_s - s * 0.5, d1 = d2 + s;
        const Real owed = strike * exponential(rate * time * -1.0), held = spot * exponential((carry - rate) * time);
        const Real density = exponential(log_density(d2)), edge = owed * density, kink = edge * by_s;
        const Real shares = sign * held * chance_below(sign * d1), cash = sign * owed * chance_below(sign * d2, density) * -1.0;
        const Real blur = (one + (size_of(rate) + size_of(carry)) * time) * (16 * ROUNDOFF);
        const Real underflow = (spot + strike + 1.0) * 1e-300;
        Team::store(lot.output(0, row), shares + cash);
        Team::store(lot.output(1, row), (size_of(shares - cash) + edge * (size_of(d2) + s)) * blur * 0.5 + underflow);

        // An error in d moves every term, also one that is 0 at this very d.
        const Real reach = lesser(one + size_of(d1) + size_of(d2), Real(100.0)), square = reach * reach;
        const Real floor = edge * square * square * blur * ((size_of(moneyness) + 1.0) * by_s + s) + underflow;
        for (int k = 0; k < int(lot.shared[0]); ++k) {
            Real value, terms(0.0), unit;
            switch (int(lot.shared[1 + k])) {
                case DELTA: value = shares * by_spot, unit = by_spot; break;
                case GAMMA: value = kink * by_spot * by_spot, unit = by_s * by_spot * by_spot; break;
                case VEGA: value = edge * root, unit = root; break;
                case VANNA: value = kink * d2 * root * by_spot * -1.0, unit = root * by_s * by_spot; break;
                case VOLGA: value = kink * d1 * d2 * time, unit = time * by_s; break;
                case DIVIDEND_RHO: value = shares * time * -1.0, unit = time; break;
                case RHO: {  // a future does not drift with the rate
                    const Real more = shares * Team::load(lot.input(7, row));
                    value = (cash + more) * time * -1.0, terms = size_of(cash - more) * time, unit = time;
                    break;
                }
                default: {
                    const Real decay = kink * sigma * sigma * 0.5;
                    value = (shares + cash) * rate - shares * carry - decay;
                    terms = size_of((shares - cash) * rate) + size_of(shares * carry) + decay;
                    unit = size_of(rate) + size_of(carry) + sigma * sigma * by_s;
                }
            }
            Team::store(lot.output(2 + 2 * k, row), value + 0.0);
            Team::store(lot.output(3 + 2 * k, row), greater(terms, size_of(value)) * blur + floor * unit);
        }
    }
};

// The time value over √(forward·strike) is b(s), where s is the deviation and x = |ln(forward/strike)|.
// Householder's method of order 4 solves ln b(s) = ln value. The error is ENDLESS where it is not found.
struct Inversion {
    static constexpr int MOST_STEPS = 12;

    // Bachelier's deviation by a fit in the variable of Choi, Kim and Kwak (2009), and then Black's excess.
    static Real first_guess(const Real& x, const Real& value) {
        const Real straddle = value * 2.0 + x, odds = greater(value / (value + x), Real(1e-300));
        const Real root = sqrt(choose(x < value * 1e-3, Real(1.0), x * -2.0 / (straddle * logarithm(odds) - 1e-300)));
        const Real s = straddle * root * polynomial<double>(root, 0.50835724, -0.07416369, 1.25051781, -0.43115022);
        return s * (s * s * (1.0 / 24) + 1.0);
    }

    template <class Registers> static void run(const Lot& lot, long long row, Registers) {
        const auto [sign, spot, strike, time, rate, carry, price] = Vanilla(lot, row);
        const Real none(0.0), one(1.0), discount = exponential(rate * time * -1.0);
        const Real forward = spot * exponential(carry * time), x = size_of(logarithm(forward / strike));
        const Real least = discount * greater(sign * (forward - strike), none), mean = sqrt(forward * strike);
        const Real growth = ((size_of(rate) + size_of(carry)) * time + 2.0) * (4 * ROUNDOFF), excess = price - least;
        const Real rounding = growth * choose(none < least, discount * (forward + strike), size_of(price));
        const Real most = lesser(forward, strike) / mean, given = excess / (discount * mean);
        const Real is_usual = choose(rounding * 4.0 < excess, choose(Real(1e-280) < given, choose(given < most * 0.999, one, none), none), none);
        const Real value = choose(none < is_usual, given, most * 0.1), by_value = one / value;

        Real s = first_guess(x, value), step, ratio, terms, depth;
        for (int count = 0; count < MOST_STEPS; ++count) {
            const Real by_s = one / s, d = x * by_s, near = d - s * 0.5;
            depth = d * d * 0.5 + s * s * 0.125;
            const Real vega = exponential(none - depth - LOG_ROOT_2_PI), inner = mills_ratio(near), outer = mills_ratio(d + s * 0.5);
            const Real b = greater(choose(near < none, most - vega * (inner + outer), vega * (inner - outer)), Real(1e-305));
            const Real slope = vega / b, bend = d * d * by_s - s * 0.25 - slope;
            const Real twist = bend * (bend - slope) - d * d * by_s * by_s * 3.0 - 0.25;
            ratio = b / vega, terms = choose(near < none, most / vega, inner) + outer;
            const Real newton = logarithm(lesser(greater(b * by_value, Real(1e-17)), Real(1e17))) * ratio * -1.0;
            const Real better = newton * (newton * bend * 0.5 + 1.0) / (newton * (bend + newton * twist * (1.0 / 6)) + 1.0);
            step = lesser(greater(choose(size_of(newton * bend) < Real(0.5), better, newton), s * -0.5), s);
            s = s + step;
            if (!in_any_lane(s * 5e-5 < size_of(step))) break;
        }
        // The forward's own rounding moves the value by its delta, which is under `terms` times its vega.
        const Real noise = (terms + s + ratio * (depth + 1.0)) * (8 * ROUNDOFF) + growth * terms * (x + 1.0);
        const Real error = noise + ratio * rounding / greater(excess, Real(1e-300)) * 2.0, by_root = one / sqrt(time);
        Team::store(lot.output(0, row), s * by_root);
        Team::store(lot.output(1, row), choose(size_of(step) < s * is_usual * 1e-4, error * by_root, Real(ENDLESS)));
    }
};
