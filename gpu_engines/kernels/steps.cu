// The steps of a roll-back between its FFTs, a thread to a node. The twin is
// cpu_fallback/stepper.py. programs.py puts pricing/compute/kernels/cuts.h and its tables in front.

struct Covariance {
    double entry[AXES][AXES];
};

struct Corner {
    double position[AXES];
};

inline int thread_node() { return blockIdx.x * blockDim.x + threadIdx.x; }

// Multiplies a real grid's half spectrum, as pairs of doubles, by a Gaussian's transform.
// It also divides by the nodes, which cuFFT's inverse does not.
__global__ void damp(double* spectrum, Shape shape, Covariance covariance) {
    const Shape half = {{shape.size[0], shape.size[1], shape.size[2] / 2 + 1}};
    const int node = thread_node();
    if (node >= half.nodes()) return;
    double exponent = 0, signed_frequency[AXES];
    UNROLL
    for (int a = 0; a < AXES; ++a) {
        const int k = half.index(node, a), n = shape.size[a];
        const double frequency = double(2 * k < n ? k : k - n) / n;
        signed_frequency[a] = 2 * k == n ? 0 : frequency;
        exponent += covariance.entry[a][a] * frequency * frequency;
        for (int b = 0; b < a; ++b)
            exponent += 2 * covariance.entry[a][b] * signed_frequency[a] * signed_frequency[b];
    }
    const double factor = exp(-19.739208802178716 * exponent) / shape.nodes();  // 2π²
    spectrum[2 * node] *= factor;
    spectrum[2 * node + 1] *= factor;
}

__global__ void cut(double* values, int nodes, double lower, double upper, double outside) {
    const int node = thread_node();
    if (node >= nodes) return;
    const double weight = beyond(node - lower) - beyond(node - fmax(upper, lower));
    values[node] = (values[node] - outside) * weight + outside;
}

__global__ void keep_above(double* values, Shape shape, Corner corner) {
    const int node = thread_node();
    if (node >= shape.nodes()) return;
    UNROLL
    for (int a = 0; a < AXES; ++a) values[node] *= beyond(shape.index(node, a) - corner.position[a]);
}

__global__ void resample(const double* values, int nodes, const double* positions, int count,
                         double* result) {
    const int i = thread_node();
    if (i < count) result[i] = resampled(values, nodes, positions[i]);
}

// The transpose of `resample`, with a position for each node. `result` begins as 0.
__global__ void spread(const double* densities, int nodes, const double* positions, double* result) {
    const int i = thread_node();
    if (i >= nodes) return;
    const int first = first_node(positions[i], nodes);
    const auto add = [&](int k, double weight) { atomicAdd(result + (first + k) % nodes, weight * densities[i]); };
    lagrange_weights(positions[i] - floor(positions[i]) + BEFORE, add);
}

// What exercise would add at each node, piece by piece; `gains` is (pieces, nodes).
__global__ void find_gains(const double* values, const double* growth, int nodes, Pieces pieces,
                           double* gains) {
    const int node = thread_node();
    if (node >= nodes) return;
    for (int p = 0; p < pieces.count; ++p)
        gains[p * nodes + node] = gain_of(pieces, p, growth, nodes, node, values[node]);
}

// The node's weight in an integral over the region where the gain of piece `p` is positive, and
// within that piece, in which its weight is `region`.
inline double exercise_weight(const double* gains, double region, const Pieces& pieces, int p, int node,
                              const Shape& shape, double noise) {
    const bool last_axis_only = pieces.last_axis_only;
    int index[AXES], on_faces = 0;
    UNROLL
    for (int a = 0; a < AXES; ++a) {
        index[a] = shape.index(node, a);
        if (shape.size[a] > 1 && (index[a] == 0 || index[a] == shape.size[a] - 1)) on_faces |= 1 << a;
    }
    double weight = (gains[node] > 0) * region;
    UNROLL
    for (int axis = 0; axis < AXES; ++axis) {
        if ((on_faces & ~(1 << axis)) || (last_axis_only && axis != AXES - 1)) continue;
        const int stride = shape.stride(axis);
        for (int offset = -BEFORE; offset <= AFTER; ++offset) {
            const int cell = index[axis] - offset;
            if (cell < BEFORE || cell >= shape.size[axis] - AFTER) continue;
            const double* gain = gains + (node - offset * stride);
            if ((gain[0] > 0) == (gain[stride] > 0) || fabs(gain[0] - gain[stride]) <= noise) continue;
            const double root = crossing(gain, stride);
            const double correction = (right_weight(offset, root) - (offset > 0)) * region +
                                      overlap(pieces, p, shape, node, axis, offset, root);
            const double share = last_axis_only ? 1 : axis_share(gain, shape, axis, root);
            weight += (gain[0] > 0 ? -correction : correction) * share;
        }
    }
    return weight;
}

// The node's weight in an integral over the region where piece `p` applies.
inline double region_weight(const Pieces& pieces, int p, int node, const Shape& shape) {
    double weight = 1;
    for (int k = 0; k < pieces.planes; ++k) weight *= beyond(distance_from(pieces.plane[p][k], shape, node));
    return weight;
}

__global__ void exercise(double* values, const double* gains, Shape shape, Pieces pieces,
                         double noise) {
    const int node = thread_node(), nodes = shape.nodes();
    if (node >= nodes) return;
    double value = values[node], rest = 1;
    for (int p = 0; p < pieces.count; ++p) {
        const double region = p < pieces.count - 1 ? region_weight(pieces, p, node, shape) : rest;
        const double* gain = gains + p * nodes;
        rest -= region;
        value += gain[node] * exercise_weight(gain, region, pieces, p, node, shape, noise);
    }
    values[node] = value;
}
