// The steps of a roll-back. The twin is cpu_fallback/stepper.py.

#include <algorithm>
#include <cmath>
#include <vector>

namespace {

// `set_weights` fills these from pricing/numerics/weights.py.
constexpr int STENCIL = 12, NEWTON_STEPS = 3, ROOT_NODES = 6, FIRST_ROOT_OFFSET = -2;
double WEIGHTS[STENCIL][STENCIL + 1], ROOT_BASIS[ROOT_NODES][ROOT_NODES];

#include "cuts.h"

bool is_near_a_plane(const Pieces& pieces, int p, const Shape& shape, int node, int axis) {
    for (int k = 0; k < pieces.planes; ++k) {
        const double* plane = pieces.plane[p][k];
        if (fabs(plane[1 + axis]) == 1 && fabs(distance_from(plane, shape, node)) <= STENCIL + 1) return true;
    }
    return false;
}

// Each node's weight in an integral over the region where the gain of piece `p` is positive, and
// within that piece's `region`, which is null if the piece covers the grid.
void exercise_weights(const double* gain, const double* region, const Pieces& pieces, int p,
                      const Shape& shape, double noise, double* weights) {
    const bool last_axis_only = pieces.last_axis_only;
    const int nodes = shape.nodes();
    for (int node = 0; node < nodes; ++node) weights[node] = (gain[node] > 0) * (region ? region[node] : 1.0);
    for (int axis = last_axis_only ? AXES - 1 : 0; axis < AXES; ++axis) {
        const int stride = shape.stride(axis);
        for (int node = 0; node + stride < nodes; ++node) {
            const double* at = gain + node;
            if ((at[0] > 0) == (at[stride] > 0) || fabs(at[0] - at[stride]) <= noise) continue;
            bool has_room = true;
            for (int a = 0; a < AXES; ++a) {
                const int index = shape.index(node, a), size = shape.size[a];
                if (a == axis) has_room &= index >= BEFORE && index < size - AFTER;
                else has_room &= size == 1 || (index > 0 && index < size - 1);
            }
            if (!has_room) continue;
            const double root = crossing(at, stride);
            const double share = (at[0] > 0 ? -1 : 1) * (last_axis_only ? 1 : axis_share(at, shape, axis, root));
            UNROLL
            for (int offset = -BEFORE; offset <= AFTER; ++offset) {
                const int other = node + offset * stride;
                weights[other] += (right_weight(offset, root) - (offset > 0)) * share * (region ? region[other] : 1.0);
            }
            if (!region || !is_near_a_plane(pieces, p, shape, node, axis)) continue;
            for (int offset = -BEFORE; offset <= AFTER; ++offset)
                weights[node + offset * stride] += share * overlap(pieces, p, shape, node + offset * stride, axis, offset, root);
        }
    }
}

// Each node's weight in an integral over the region where piece `p` applies.
void region_weights(const Pieces& pieces, int p, const Shape& shape, double* weights) {
    const int length = shape.size[2];
    for (int start = 0; start < shape.nodes(); start += length) {
        double* row = weights + start;
        std::fill_n(row, length, 1.0);
        for (int k = 0; k < pieces.planes; ++k) {
            const double* plane = pieces.plane[p][k];
            const double first = plane[0] + plane[1] * shape.index(start, 0) + plane[2] * shape.index(start, 1);
            const double level = beyond(first);
            for (int i = 0; i < length; ++i) row[i] *= plane[3] ? beyond(first + plane[3] * i) : level;
        }
    }
}

}  // namespace

EXPORT void set_weights(const double* weights, const double* root_basis) {
    std::memcpy(WEIGHTS, weights, sizeof WEIGHTS);
    std::memcpy(ROOT_BASIS, root_basis, sizeof ROOT_BASIS);
}

// Convolves a periodic line with an even kernel: taps[0] at the centre, out to taps[reach].
EXPORT void blur(double* values, int nodes, const double* taps, int reach) {
    std::vector<double> padded(nodes + 2 * reach + LANES);
    std::copy_n(values + nodes - reach, reach, padded.data());
    std::copy_n(values, nodes, padded.data() + reach);
    std::copy_n(values, reach, padded.data() + reach + nodes);
    const auto load = [&](int node) { return Pack<double>::load(&padded[reach + node]); };
    for (int node = 0; node < nodes; node += LANES) {
        Pack<double> total = load(node) * taps[0];
        for (int k = 1; k <= reach; ++k) total = total + (load(node - k) + load(node + k)) * taps[k];
        std::memcpy(values + node, &total, sizeof(double) * std::min(LANES, nodes - node));
    }
}

EXPORT void cut(double* values, int nodes, double lower, double upper, double outside) {
    upper = fmax(upper, lower);
    for (int node = 0; node < nodes; ++node)
        if (node - lower <= AFTER || node - upper >= -BEFORE - 1)
            values[node] = (values[node] - outside) * (beyond(node - lower) - beyond(node - upper)) + outside;
}

// As `resampled`, for several positions at once. The line is padded, so that no stencil wraps.
EXPORT void resample(const double* values, int nodes, const double* positions, int count, double* result) {
    std::vector<double> padded(nodes + STENCIL);
    std::copy_n(values, nodes, padded.data());
    for (int k = 0; k < STENCIL; ++k) padded[nodes + k] = values[k % nodes];
    constexpr int WIDTH = 8;
    for (int start = 0; start < count; start += WIDTH) {
        double x[WIDTH], around[STENCIL][WIDTH], total[WIDTH];
        for (int i = 0; i < WIDTH; ++i) {
            const double position = positions[std::min(start + i, count - 1)];
            const double* first = padded.data() + first_node(position, nodes);
            x[i] = position - floor(position) + BEFORE;
            UNROLL for (int k = 0; k < STENCIL; ++k) around[k][i] = first[k];
        }
        for (int i = 0; i < WIDTH; ++i) total[i] = lagrange(x[i], [&](int k) { return around[k][i]; });
        std::copy_n(total, std::min(WIDTH, count - start), result + start);
    }
}

// The transpose of `resample`, with a position for each node.
EXPORT void spread(const double* densities, int nodes, const double* positions, double* result) {
    std::vector<double> padded(nodes + STENCIL);
    constexpr int WIDTH = 8;
    for (int start = 0; start < nodes; start += WIDTH) {
        double x[WIDTH], weights[STENCIL][WIDTH];
        for (int i = 0; i < WIDTH; ++i) {
            const double position = positions[std::min(start + i, nodes - 1)];
            x[i] = position - floor(position) + BEFORE;
        }
        for (int i = 0; i < WIDTH; ++i) lagrange_weights(x[i], [&](int k, double weight) { weights[k][i] = weight; });
        for (int i = 0; i < WIDTH && start + i < nodes; ++i) {
            double* first = padded.data() + first_node(positions[start + i], nodes);
            UNROLL for (int k = 0; k < STENCIL; ++k) first[k] += weights[k][i] * densities[start + i];
        }
    }
    std::copy_n(padded.data(), nodes, result);
    for (int k = 0; k < STENCIL; ++k) result[k % nodes] += padded[nodes + k];
}

// `scratch` has room for three more grids than there are pieces.
EXPORT void exercise(double* values, const double* growth, const Shape* shape, const Pieces* given,
                     double noise, double* scratch) {
    const Pieces pieces = *given;
    const int nodes = shape->nodes();
    double *held = scratch, *gain = held + nodes, *weights = gain + nodes, *regions = weights + nodes;
    const auto region = [&](int p) { return regions + int64_t(p) * nodes; };
    std::copy_n(values, nodes, held);
    if (pieces.planes) {
        double* rest = region(pieces.count - 1);
        std::fill_n(rest, nodes, 1.0);
        for (int p = 0; p < pieces.count - 1; ++p) {
            region_weights(pieces, p, *shape, region(p));
            for (int node = 0; node < nodes; ++node) rest[node] -= region(p)[node];
        }
    }
    for (int p = 0; p < pieces.count; ++p) {
        for (int node = 0; node < nodes; ++node) gain[node] = gain_of(pieces, p, growth, nodes, node, held[node]);
        exercise_weights(gain, pieces.planes ? region(p) : nullptr, pieces, p, *shape, noise, weights);
        for (int node = 0; node < nodes; ++node) values[node] += gain[node] * weights[node];
    }
}
