// Weights round a cut or an exercise boundary. Each back end first defines the tables of
// pricing/numerics/weights.py. pieces.py packs the structs.

constexpr int AXES = 3;    // a grid of fewer has leading axes of length 1
constexpr int PIECES = 3;
constexpr int BEFORE = STENCIL / 2 - 1, AFTER = STENCIL / 2;

struct Shape {
    int size[AXES];

    int nodes() const { return size[0] * size[1] * size[2]; }
    int stride(int axis) const { return axis == 0 ? size[1] * size[2] : axis == 1 ? size[2] : 1; }
    int index(int node, int axis) const { return node / stride(axis) % size[axis]; }
};

struct Pieces {
    double constant[PIECES], weight[PIECES][PIECES], cap[PIECES][PIECES];
    double plane[PIECES][PIECES - 1][1 + AXES];
    int count, rows, planes, last_axis_only;
};

// The weight, in an integral from a cut at `theta` of a cell on, of the node `offset` from that cell.
inline double right_weight(int offset, double theta) {
    double total = 0;
    for (int power = STENCIL; power >= 0; --power)
        total = total * (theta - 0.5) + WEIGHTS[offset + BEFORE][power];
    return total;
}

// A node's weight when it lies `distance` cells to the right of a cut.
inline double beyond(double distance) {
    double offset = ceil(distance);
    if (offset < -BEFORE) return 0;
    return offset > AFTER ? 1 : right_weight(int(offset), offset - distance);
}

// Where between `gain[0]` and `gain[stride]` the gain passes through 0.
inline double crossing(const double* gain, int stride) {
    double coefficients[ROOT_NODES];
    UNROLL
    for (int power = 0; power < ROOT_NODES; ++power) {
        coefficients[power] = 0;
        for (int k = 0; k < ROOT_NODES; ++k)
            coefficients[power] += ROOT_BASIS[power][k] * gain[(k + FIRST_ROOT_OFFSET) * stride];
    }
    double root = gain[0] / (gain[0] - gain[stride]);
    for (int step = 0; step < NEWTON_STEPS; ++step) {
        double value = 0, slope = 0;
        UNROLL
        for (int power = ROOT_NODES - 1; power >= 0; --power) {
            slope = slope * root + value;
            value = value * root + coefficients[power];
        }
        if (slope != 0) root = fmin(fmax(root - value / slope, 0.0), 1.0);
    }
    return root;
}

// This axis's share of the correction at a crossing: by how squarely it meets the edge.
inline double axis_share(const double* gain, const Shape& shape, int axis, double root) {
    if (shape.size[1] == 1) return 1;
    const double* next = gain + shape.stride(axis);
    double slopes[AXES], steepest = 0, own = 0, total = 0;
    UNROLL
    for (int a = 0; a < AXES; ++a) {
        const int across = shape.size[a] > 1 ? shape.stride(a) : 0;
        const double near = gain[across] - gain[-across], far = next[across] - next[-across];
        slopes[a] = fabs(near + root * (far - near));
        steepest = fmax(steepest, slopes[a]);
    }
    UNROLL
    for (int a = 0; a < AXES; ++a) {
        const double ratio = slopes[a] / (steepest + 1e-300), square = ratio * ratio;
        total += square * square;
        if (a == axis) own = square * square;
    }
    return own / fmax(total, 1.0);
}

// A node's distance from a plane, in cells along the axis that the plane cuts.
inline double distance_from(const double* plane, const Shape& shape, int node) {
    double distance = plane[0];
    UNROLL
    for (int a = 0; a < AXES; ++a) distance += plane[1 + a] * shape.index(node, a);
    return distance;
}

// Two cuts on one line leave the range beyond the further one, which is not the product of their
// weights if they are close. This is the difference, where a plane of piece `p` is one cut and a
// `root` of the gain along `axis` is the other. The node lies `offset` from the root's cell.
inline double overlap(const Pieces& pieces, int p, const Shape& shape, int node, int axis, int offset,
                      double root) {
    double total = 0;
    for (int k = 0; k < pieces.planes; ++k) {
        const double slope = pieces.plane[p][k][1 + axis];
        if (fabs(slope) != 1) continue;
        const double distance = distance_from(pieces.plane[p][k], shape, node);
        const double at_root = distance + slope * (root - offset);
        if (fabs(at_root) > STENCIL) continue;
        const bool plane_is_further = (at_root > 0) != (slope > 0);
        double term = ((at_root > 0) - beyond(distance)) * (right_weight(offset, root) - plane_is_further);
        if (pieces.planes > 1) term *= beyond(distance_from(pieces.plane[p][1 - k], shape, node));
        total += term;
    }
    return total;
}

// What exercise by piece `p` would add at a node.
inline double gain_of(const Pieces& pieces, int p, const double* growth, int nodes, int node, double value) {
    double gain = pieces.constant[p] - value;
    for (int row = 0; row < pieces.rows; ++row) {
        const double grown = growth[row * nodes + node], cap = pieces.cap[p][row];
        if (pieces.weight[p][row] != 0) gain += pieces.weight[p][row] * (grown < cap ? grown : cap);
    }
    return gain;
}

// The first of the nodes round a position on a periodic line. A position that is no number gets 0.
inline int first_node(double position, int nodes) {
    double start = floor(position) - BEFORE;
    if (start < 0 || start >= nodes) start = fmod(fmod(start, double(nodes)) + nodes, double(nodes));
    return start >= 0 ? int(start) : 0;
}

// Calls `use(k, weight)` with each weight at x of Lagrange's polynomial through k = 0, 1, ...
template <class Use> inline void lagrange_weights(double x, const Use& use) {
    // Node k's weight is the product of (x - j) / (k - j) over the nodes before it and after it.
    double after[STENCIL], before = 1;
    after[STENCIL - 1] = 1;
    UNROLL
    for (int k = STENCIL - 1; k > 0; --k) after[k - 1] = after[k] * ((x - k) * (-1.0 / (STENCIL - k)));
    UNROLL
    for (int k = 0; k < STENCIL; ++k) {
        use(k, before * after[k]);
        before *= (x - k) * (1.0 / (k + 1));
    }
}

template <class Values> inline double lagrange(double x, const Values& value) {
    double total = 0;
    lagrange_weights(x, [&](int k, double weight) { total += weight * value(k); });
    return total;
}

// A periodic line's value at a position, by the polynomial through the nodes round it.
inline double resampled(const double* values, int nodes, double position) {
    const int first = first_node(position, nodes);
    const auto value = [&](int k) { return values[first + k < nodes ? first + k : (first + k) % nodes]; };
    return lagrange(position - floor(position) + BEFORE, value);
}
