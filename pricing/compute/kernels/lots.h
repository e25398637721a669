// Many small trades side by side: `Lot` in pricing/compute/lots.py. The twins are in cpu_fallback/lots.
//
// A kernel either gives each trade a lane of `Lanes`, or gives each trade a whole `Team`.
// A back end's Team has SIZE members, each of which takes WIDTH neighbouring nodes as one Real.
// It offers member, sync, load, store, counting (the nodes' numbers) and total (of a Real's lanes).
// On a GPU it is a block of threads, and on a CPU one core with its vectors.

struct Lot {
    const double *inputs, *shared;
    double* outputs;
    long long count;

    const double* input(int column, long long row) const { return inputs + column * count + row; }
    double* output(int column, long long row) const { return outputs + column * count + row; }
};

#define EACH_PACK(at, from, to) \
    for (int at = (from) + Team::member() * Team::WIDTH; at < (to); at += Team::SIZE * Team::WIDTH)
#define EACH_ONE(i, count) for (int i = Team::member(); i < (count); i += Team::SIZE)

using Real = Team::Real;
constexpr double LOG_ROOT_2_PI = 0.9189385332046727, ROUNDOFF = 0x1p-52, ENDLESS = 1e300;

APART static Real exponential(const Real& x) { return exp(x); }
APART static Real logarithm(const Real& x) { return log(x); }
inline Real size_of(const Real& x) { return greater(x, x * -1.0); }
inline Real log_density(const Real& d) { return d * d * -0.5 - LOG_ROOT_2_PI; }

// The normal tail beyond |d|, over the density. This Chebyshev fit is good to 7e-16 of the tail.
APART static Real mills_ratio(const Real& d) {
    const Real inverse = Real(1.0) / (size_of(d) + 5.0);
    return inverse * polynomial<double>(
        Real(1.0) - inverse * 10.0, 1.9280810471531575, -1.6678665951889504, 1.2415470615739286,
        -0.7859110755474525, 0.4136447157296645, -0.17325473406224998, 0.05212550247174318,
        -0.007503283129660828, -0.0019999625922884306, 0.0013658612263060524, -0.0001488292585601544,
        -0.00012474369848088578, 4.180003213885971e-05, 9.993370917224145e-06, -6.909638584213763e-06,
        -8.60537051202617e-07, 1.0399900801515835e-06, 1.1189570976561379e-07, -1.2851685805223544e-07,
        -1.7791762907836915e-08, 6.170404132042716e-09);
}

inline Real chance_below(const Real& d, const Real& density) {
    const Real tail = density * mills_ratio(d);
    return choose(d < Real(0.0), tail, Real(1.0) - tail);
}

inline Real chance_below(const Real& d) { return chance_below(d, exponential(log_density(d))); }

// Gives the leader the sum of all the members' parts. `room` holds a number for each member.
inline double team_total(const Real& part, double* room) {
    room[Team::member()] = Team::total(part);
    Team::sync();
    double total = 0;
    for (int k = 0; k < Team::SIZE && !Team::member(); ++k) total += room[k];
    return total;
}
