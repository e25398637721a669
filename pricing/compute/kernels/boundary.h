// An American put's exercise boundary, a team each. The twin is cpu_fallback/lots/boundary.py, which
// explains the equation and the constants. pricing/methods/analytic/american.py lists the columns.

struct Put {
    double x, r, q, s, start;
};

// A rule's points in one run, row after row. In the boundary's rule the European's term ends each row.
struct Points {
    int rows, points, width, size, nodes;
    const double *waits, *roots, *weights, *least, *basis, *basis_by_point;
    double *between, *free;

    Points(const double* table, double* scratch)
        : rows(int(table[0])), points(int(table[1])), width(int(table[2])), size(int(table[3])), nodes(int(table[4])),
          waits(table + 8), roots(waits + size), weights(roots + size), least(weights + size), basis(least + size),
          basis_by_point(basis + (long long)nodes * size), between(scratch), free(scratch + size) {}

    const double* table_end() const { return basis_by_point + (long long)nodes * size; }

    void interpolate(const double* depth) const {
        EACH_PACK(at, 0, size) {
            Real squares(0.0), lowest = Team::load(least + at) * (depth[0] * depth[0]) + 1e-300;
            for (int j = 0; j < nodes; ++j) squares = squares + Team::load(basis + (long long)j * size + at) * (depth[j] * depth[j]);
            Team::store(between + at, sqrt(greater(squares, lowest)));
            Team::store(free + at, choose(lowest < squares, Real(1.0), Real(0.0)));
        }
        Team::sync();
    }
};

// By elimination with pivoting; the answer replaces `known`. False if the matrix is singular.
inline bool solve_dense(double* matrix, double* known, int n) {
    const auto exchange = [](double& a, double& b) {
        const double kept = a;
        a = b, b = kept;
    };
    for (int k = 0; k < n; ++k) {
        int best = k;
        for (int i = k + 1; i < n; ++i)
            if (fabs(matrix[i * n + k]) > fabs(matrix[best * n + k])) best = i;
        double* pivot = matrix + k * n;
        for (int j = k; j < n && best != k; ++j) exchange(pivot[j], matrix[best * n + j]);
        exchange(known[k], known[best]);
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

class Newton : public Points {
    static constexpr double DEEPEST = 40, CONVERGED = 0.05;
    static constexpr int MOST_STEPS = 25;
    enum Column { PRECISION = 2, SHIFT, SHARES, KERNEL, OWN_DEPTH, DS, GAINS, INTERESTS, PULLS, PARTS, COLUMNS };

    double* column(Column name) const { return between + name * size; }
    Real load(Column name, int at) const { return Team::load(column(name) + at); }
    void store(Column name, int at, const Real& x) const { Team::store(column(name) + at, x); }
    double* jacobian() const { return column(COLUMNS); }
    double* steps() const { return jacobian() + nodes * nodes; }
    double* alone() const { return steps() + nodes; }

    void prepare(const Put& put) const {
        EACH_PACK(at, 0, size) {
            const Real root = Team::load(roots + at), weight = Team::load(weights + at), inverse = Real(1.0) / (root * put.s);
            const Real decay = exponential(Team::load(waits + at) * -put.q);
            store(PRECISION, at, inverse);
            store(SHIFT, at, root * ((put.r - put.q) / put.s + put.s / 2));
            store(SHARES, at, decay * choose(Real(0.0) < weight, weight * put.q, Real(1.0)));
            store(KERNEL, at, weight * decay * inverse);
            store(OWN_DEPTH, at, Real(0.0));
        }
    }

    void find_terms(const Put& put, const double* depth) const {
        interpolate(depth);
        EACH_ONE(i, nodes) {
            for (int at = i * width; at < (i + 1) * width; ++at) column(OWN_DEPTH)[at] = depth[i];
            between[i * width + points] = put.start;
        }
        Team::sync();
        EACH_PACK(at, 0, size) {
            const Real levels = Team::load(between + at), share = load(SHARES, at);
            const Real d = (levels - load(OWN_DEPTH, at)) * load(PRECISION, at) + load(SHIFT, at);
            const Real density = exponential(log_density(d));
            const Real interest = load(KERNEL, at) * exponential(lesser(log_density(d) + levels, Real(600.0))) * (put.r > put.q ? put.r : put.q);
            store(DS, at, d);
            store(GAINS, at, share * density);
            store(INTERESTS, at, interest);
            store(PULLS, at, interest - load(KERNEL, at) * density * put.q);
            store(PARTS, at, share * chance_below(d, density));
        }
        Team::sync();
    }

    void find_row(int i, const double* depth) const {
        const int first = i * width, last = first + points;
        const double *parts = column(PARTS), *pulls = column(PULLS);
        double held = 1e-300, flux = 1e-300, own = 1e-300, bound = 0, *row = jacobian() + i * nodes;
        for (int at = first; at <= last; ++at) {
            held += parts[at] > 0 ? parts[at] : 0.0;
            flux += fabs(pulls[at] - (parts[at] < 0 ? parts[at] : 0.0));
        }
        const double by_held = 1 / held, by_flux = 1 / flux;
        for (int j = 0; j < nodes; ++j) row[j] = 0;
        for (int at = first; at <= last; ++at) {
            const double gain = column(GAINS)[at] * (column(SHARES)[at] > 0 ? by_held : by_flux);
            const double slope = (gain + column(DS)[at] * pulls[at] * by_flux) * column(PRECISION)[at];
            own += slope;
            if (at == last) break;
            const double along = slope - column(INTERESTS)[at] * by_flux, factor = along / between[at];
            const double* __restrict own_basis = basis_by_point + (long long)at * nodes;
            if (free[at] == 0) bound += along * between[at];
            else for (int j = 0; j < nodes; ++j) row[j] += own_basis[j] * factor;
        }
        for (int j = 0; j < nodes; ++j) row[j] *= -depth[j];
        row[i] += own;
        row[0] -= bound / depth[0];
        steps()[i] = log(held / flux);
        alone()[i] = steps()[i] / own;
    }

    // Takes Newton's step, and gives the largest change.
    double move(const Put& put, double* depth) const {
        const double* moves = solve_dense(jacobian(), steps(), nodes) ? steps() : alone();
        const double deepest = DEEPEST * put.s + fabs(put.r - put.q) + put.s * put.s;
        double change = 0;
        for (int i = 0; i < nodes; ++i) {
            const double old = depth[i];
            depth[i] = fmin(fmin(fmax(old + moves[i], old / 2), 2 * old), deepest);
            change = moves[i] == moves[i] ? fmax(change, fabs(depth[i] - old)) : ENDLESS;
        }
        return change;
    }

  public:
    using Points::Points;

    // Moves the depths to the boundary, and tells what may be left undone. `change` is the team's.
    double iterate(const Put& put, double* depth, double& change) const {
        prepare(put);
        for (int step = 0; step < MOST_STEPS; ++step) {
            find_terms(put, depth);
            EACH_ONE(i, nodes) find_row(i, depth);
            Team::sync();
            if (!Team::member()) change = move(put, depth);
            Team::sync();
            if (change < CONVERGED / (nodes * nodes * nodes) * put.s) return change * change / put.s;
        }
        return ENDLESS;
    }
};

struct Boundaries {
    static constexpr int DEPTHS = 5, ROOM = 40;  // the first column of depths; and scratch for a total and the change

    static void run(const Lot& lot, long long row, double* scratch) {
        const auto input = [&](int column) { return *lot.input(column, row); };
        const Put put = {input(0), input(1), input(2), input(3), input(4)};
        const int nodes = int(lot.shared[4]);
        double* depth = scratch + ROOM;
        EACH_ONE(i, nodes) depth[i] = input(DEPTHS + i);
        Team::sync();
        const Newton newton(lot.shared, depth + nodes);
        const double undone = newton.iterate(put, depth, scratch[ROOM - 1]);
        EACH_ONE(i, nodes) *lot.output(2 + i, row) = depth[i];

        const auto [x, r, q, s, start] = put;
        const Points today(newton.table_end(), depth + nodes);
        today.interpolate(depth);
        Real flows(0.0);
        EACH_PACK(at, 0, today.size) {
            const Real wait = Team::load(today.waits + at), spread = Team::load(today.roots + at) * s;
            const Real under = spread * 0.5 - (Team::load(today.between + at) + (x - start) + wait * (r - q)) / spread;
            const Real interest = exponential(wait * -r) * chance_below(under) * r;
            const Real dividends = exponential(wait * -q + x) * chance_below(under - spread) * q;
            flows = flows + (interest - dividends) * Team::load(today.weights + at);
        }
        const double premium = team_total(flows, scratch), d = (x + r - q) / s - s / 2, root_half = 0.7071067811865476;
        if (Team::member()) return;
        const double european = (exp(-r) * erfc(d * root_half) - exp(x - q) * erfc((d + s) * root_half)) / 2;
        *lot.output(0, row) = x <= start - depth[nodes - 1] ? -expm1(x) : european + premium;
        *lot.output(1, row) = undone;
    }
};
