// An American put's exercise boundary, one option at a time. The twin is cpu_fallback/boundary.py,
// which explains the equation and the constants.

#include <algorithm>
#include <cmath>
#include <vector>

namespace american {

constexpr double DEEPEST = 40, CONVERGED = 0.05, LOG_ROOT_2_PI = 0.9189385332046727;
constexpr int MOST_STEPS = 25;

struct Quadrature {
    const double *times, *waits, *weights, *basis, *least;
    int32_t rows, points, nodes;
};

struct Put {
    double x, r, q, s, start;
};

using Real = Pack<double>;

// Numbers with room for a whole number of packs.
struct Column : std::vector<double> {
    explicit Column(int size) : vector((size + LANES - 1) / LANES * LANES) {}

    Real load(size_t at) const {
        Real some;
        UNROLL for (int i = 0; i < some.PARTS; ++i)
            std::memcpy(&some.part[i], data() + at + i * VECTOR_BYTES / 8, VECTOR_BYTES);
        return some;
    }
    void store(size_t at, const Real& some) {
        UNROLL for (int i = 0; i < some.PARTS; ++i)
            std::memcpy(data() + at + i * VECTOR_BYTES / 8, &some.part[i], VECTOR_BYTES);
    }
};

APART static Real exponential(const Real& x) { return exp(x); }

inline Real log_density(const Real& d) { return d * d * -0.5 - LOG_ROOT_2_PI; }

// From the density, by a Chebyshev fit of Mills's ratio that is good to 7e-16 of the tail.
APART static Real normal_cdf(const Real& d, const Real& density) {
    const Real inverse = Real(1.0) / (greater(d, d * -1.0) + 5.0);
    const Real tail = density * inverse * polynomial<double>(
        Real(1.0) - inverse * 10.0, 1.9280810471531575, -1.6678665951889504, 1.2415470615739286,
        -0.7859110755474525, 0.4136447157296645, -0.17325473406224998, 0.05212550247174318,
        -0.007503283129660828, -0.0019999625922884306, 0.0013658612263060524, -0.0001488292585601544,
        -0.00012474369848088578, 4.180003213885971e-05, 9.993370917224145e-06, -6.909638584213763e-06,
        -8.60537051202617e-07, 1.0399900801515835e-06, 1.1189570976561379e-07, -1.2851685805223544e-07,
        -1.7791762907836915e-08, 6.170404132042716e-09);
    return choose(d < Real(0.0), tail, Real(1.0) - tail);
}

inline Real normal_cdf(const Real& d) { return normal_cdf(d, exponential(log_density(d))); }

// By elimination with pivoting; the answer replaces `known`. False if the matrix is singular.
static bool solve(double* matrix, double* known, int n) {
    for (int k = 0; k < n; ++k) {
        int best = k;
        for (int i = k + 1; i < n; ++i)
            if (fabs(matrix[i * n + k]) > fabs(matrix[best * n + k])) best = i;
        double* pivot = matrix + k * n;
        if (best != k) std::swap_ranges(pivot, pivot + n, matrix + best * n), std::swap(known[k], known[best]);
        if (pivot[k] == 0) return false;
        for (int i = k + 1; i < n; ++i) {
            const double factor = matrix[i * n + k] / pivot[k];
            for (int j = k + 1; j < n; ++j) matrix[i * n + j] -= factor * pivot[j];
            known[i] -= factor * known[k];
        }
    }
    for (int i = n - 1; i >= 0; --i) {
        for (int j = i + 1; j < n; ++j) known[i] -= matrix[i * n + j] * known[j];
        known[i] /= matrix[i * n + i];
    }
    return true;
}

// A rule's points in one run, row after row. With `extra`, the European's term ends each row.
struct Points {
    const Quadrature& rule;
    const int width, size;
    Column waits{size}, roots{size}, weights{size}, least{size}, between{size}, free{size};
    std::vector<Column> basis;

    Points(const Quadrature& rule, bool extra)
        : rule(rule), width(rule.points + extra), size(rule.rows * width), basis(rule.nodes, Column(size)) {
        std::fill(waits.begin(), waits.end(), 1.0);
        for (int row = 0, from = 0; row < rule.rows; ++row) {
            for (int at = row * width; at < row * width + rule.points; ++at, ++from) {
                waits[at] = rule.waits[from], weights[at] = rule.weights[from], least[at] = rule.least[from];
                for (int j = 0; j < rule.nodes; ++j) basis[j][at] = rule.basis[from * rule.nodes + j];
            }
            if (extra) waits[row * width + rule.points] = rule.times[row];
        }
        for (int at = 0; at < size; at += LANES) roots.store(at, sqrt(waits.load(at)));
    }

    void interpolate(const double* depth) {
        for (int at = 0; at < size; at += LANES) {
            Real squares(0.0), lowest = least.load(at) * (depth[0] * depth[0]) + 1e-300;
            for (int j = 0; j < rule.nodes; ++j) squares = squares + basis[j].load(at) * (depth[j] * depth[j]);
            between.store(at, sqrt(greater(squares, lowest)));
            free.store(at, choose(lowest < squares, Real(1.0), Real(0.0)));
        }
    }
};

class Newton : Points {
    const int nodes = rule.nodes;
    Column precision{size}, shift{size}, shares{size}, kernel{size};
    Column own_depth{size}, ds{size}, gains{size}, interests{size}, pulls{size}, parts{size};
    std::vector<double> jacobian = std::vector<double>(nodes * nodes), steps = std::vector<double>(nodes), alone = steps;

    void prepare(const Put& put) {
        for (int at = 0; at < size; at += LANES) {
            const Real root = roots.load(at), weight = weights.load(at), inverse = Real(1.0) / (root * put.s);
            const Real decay = exponential(waits.load(at) * -put.q);
            precision.store(at, inverse);
            shift.store(at, root * ((put.r - put.q) / put.s + put.s / 2));
            shares.store(at, decay * choose(Real(0.0) < weight, weight * put.q, Real(1.0)));
            kernel.store(at, weight * decay * inverse);
        }
    }

    void find_terms(const Put& put, const double* depth) {
        interpolate(depth);
        for (int i = 0; i < nodes; ++i) {
            std::fill_n(&own_depth[i * width], width, depth[i]);
            between[i * width + rule.points] = put.start;
        }
        for (int at = 0; at < size; at += LANES) {
            const Real levels = between.load(at), share = shares.load(at);
            const Real d = (levels - own_depth.load(at)) * precision.load(at) + shift.load(at);
            const Real density = exponential(log_density(d));
            const Real interest =
                kernel.load(at) * exponential(lesser(log_density(d) + levels, Real(600.0))) * std::max(put.r, put.q);
            ds.store(at, d);
            gains.store(at, share * density);
            interests.store(at, interest);
            pulls.store(at, interest - kernel.load(at) * density * put.q);
            parts.store(at, share * normal_cdf(d, density));
        }
    }

    void find_row(int i, const double* depth) {
        const int first = i * width, last = first + rule.points;
        double held = 1e-300, flux = 1e-300, own = 1e-300, bound = 0, *row = &jacobian[i * nodes];
        for (int at = first; at <= last; ++at) {
            held += std::max(parts[at], 0.0);
            flux += fabs(pulls[at] - std::min(parts[at], 0.0));
        }
        const double by_held = 1 / held, by_flux = 1 / flux;
        std::fill_n(row, nodes, 0.0);
        for (int at = first; at <= last; ++at) {
            const double slope =
                (gains[at] * (shares[at] > 0 ? by_held : by_flux) + ds[at] * pulls[at] * by_flux) * precision[at];
            own += slope;
            if (at == last) break;
            const double along = slope - interests[at] * by_flux, factor = along / between[at];
            const double* __restrict weights = rule.basis + (at - i) * nodes;
            if (free[at]) for (int j = 0; j < nodes; ++j) row[j] += weights[j] * factor;
            else bound += along * between[at];
        }
        for (int j = 0; j < nodes; ++j) row[j] *= -depth[j];
        row[i] += own;
        row[0] -= bound / depth[0];
        steps[i] = std::log(held / flux);
        alone[i] = steps[i] / own;
    }

  public:
    explicit Newton(const Quadrature& rule) : Points(rule, true) {}

    // Moves the depths to the boundary, and tells what may be left undone.
    double iterate(const Put& put, double* depth) {
        prepare(put);
        const double deepest = DEEPEST * put.s + fabs(put.r - put.q) + put.s * put.s;
        for (int step = 0; step < MOST_STEPS; ++step) {
            find_terms(put, depth);
            for (int i = 0; i < nodes; ++i) find_row(i, depth);
            if (!solve(jacobian.data(), steps.data(), nodes)) steps = alone;
            double change = 0;
            for (int i = 0; i < nodes; ++i) {
                const double old = depth[i];
                depth[i] = std::min(std::min(std::max(old + steps[i], old / 2), 2 * old), deepest);
                change = std::isnan(depth[i]) ? INFINITY : std::max(change, fabs(depth[i] - old));
            }
            if (change < CONVERGED / (nodes * nodes * nodes) * put.s) return change * change / put.s;
        }
        return INFINITY;
    }
};

static double value(const Put& put, const double* depth, Points& today) {
    const auto [x, r, q, s, start] = put;
    if (x <= start - depth[today.rule.nodes - 1]) return -std::expm1(x);
    today.interpolate(depth);
    Real flows(0.0);
    for (int at = 0; at < today.size; at += LANES) {
        const Real wait = today.waits.load(at), spread = today.roots.load(at) * s;
        const Real under = spread * 0.5 - (today.between.load(at) + (x - start) + wait * (r - q)) / spread;
        const Real interest = exponential(wait * -r) * normal_cdf(under) * r;
        const Real dividends = exponential(wait * -q + x) * normal_cdf(under - spread) * q;
        flows = flows + (interest - dividends) * today.weights.load(at);
    }
    const double d = (x + r - q) / s - s / 2;
    double each[LANES], total = (std::exp(-r) * erfc(d * M_SQRT1_2) - std::exp(x - q) * erfc((d + s) * M_SQRT1_2)) / 2;
    std::memcpy(each, &flows, sizeof each);
    for (double flow : each) total += flow;
    return total;
}

}  // namespace american

// `depths` is (count, nodes), and starts as a guess.
EXPORT void settle(const american::Quadrature* inner, const american::Quadrature* today, const american::Put* puts,
                   int count, double* depths, double* values, double* undone) {
    american::Newton newton(*inner);
    american::Points pricing(*today, false);
    for (int k = 0; k < count; ++k, depths += inner->nodes) {
        undone[k] = newton.iterate(puts[k], depths);
        values[k] = american::value(puts[k], depths, pricing);
    }
}
