// The normal quantile from a table of cubics, which a CPU reads sooner than it takes a logarithm
// and a root. A tail's exponent and leading bits choose the cubic. The error is under 4e-12, which is
// far below the spacing of the uniform numbers.

class QuantileTable {
    static constexpr int OCTAVES = 32, LEADING_BITS = 7, CELLS = OCTAVES << LEADING_BITS;
    static constexpr int LOW_BITS = Format<double>::MANTISSA - LEADING_BITS;
    static constexpr uint64_t FIRST_CELL = uint64_t(1023 - 33) << LEADING_BITS;  // that of 2⁻³³
    alignas(32) double cubics[CELLS][4];  // in the distance from the cell's start

    static Pack<double> start_of(const Pack<uint64_t>& cell) { return ((cell + FIRST_CELL) << LOW_BITS).as<double>(); }

  public:
    // Each cubic meets Wichura's values at the four Chebyshev points of its cell.
    APART QuantileTable() {
        constexpr double POINTS[4] = {0.0380602337443566, 0.3086582838174551, 0.6913417161825449, 0.9619397662556434};
        for (int first = 0; first < CELLS; first += LANES) {
            uint64_t numbers[LANES];
            for (int k = 0; k < LANES; ++k) numbers[k] = first + k;
            const auto cell = Pack<uint64_t>::load(numbers);
            const Pack<double> start = start_of(cell), width = start_of(cell + 1) - start;
            Pack<double> x[4], c[4];
            for (int j = 0; j < 4; ++j) x[j] = width * POINTS[j], c[j] = wichura<double>(start + x[j]);
            // Newton's divided differences, and then from his form to powers.
            for (int order = 1; order < 4; ++order)
                for (int j = 3; j >= order; --j) c[j] = (c[j] - c[j - 1]) / (x[j] - x[j - order]);
            for (int order = 2; order >= 0; --order)
                for (int j = order; j < 3; ++j) c[j] = c[j] - x[order] * c[j + 1];
            double coefficients[4][LANES];
            std::memcpy(coefficients, c, sizeof c);
            for (int k = 0; k < LANES; ++k)
                for (int j = 0; j < 4; ++j) cubics[first + k][j] = coefficients[j][k];
        }
    }

    Pack<double> at(const Pack<double>& tail) const {
        const Pack<uint64_t> cell = (tail.as<uint64_t>() >> LOW_BITS) - FIRST_CELL;
        uint64_t cells[LANES];
        cell.store(cells);
        Pack<double> c[4];
        rows_to_lanes(cubics, cells, c);
        const Pack<double> x = tail - start_of(cell);
        return ((c[3] * x + c[2]) * x + c[1]) * x + c[0];
    }

  private:
    // Gives each lane the four numbers of its own row.
    static void rows_to_lanes(const double (*table)[4], const uint64_t* rows, Pack<double> (&out)[4]) {
        constexpr int PARTS = Pack<double>::PARTS, WIDTH = LANES / PARTS;
        EACH_PART {
#if defined(__AVX2__) && !defined(__AVX512F__)
            const uint64_t* own = rows + WIDTH * i;
            UNROLL for (int j = 0; j < 4; j += 2) {
                const __m256d even = _mm256_loadu2_m128d(table[own[2]] + j, table[own[0]] + j);
                const __m256d odd = _mm256_loadu2_m128d(table[own[3]] + j, table[own[1]] + j);
                out[j].part[i] = _mm256_unpacklo_pd(even, odd), out[j + 1].part[i] = _mm256_unpackhi_pd(even, odd);
            }
#else
            UNROLL for (int j = 0; j < 4; ++j) {
                UNROLL for (int k = 0; k < WIDTH; ++k) out[j].part[i][k] = table[rows[WIDTH * i + k]][j];
            }
#endif
        }
    }
};

#ifndef __AVX512F__  // whose vectors are wide enough for the formula to be as quick
template <> inline Pack<double> quantile<double>(const Pack<double>& tail) {
    static const QuantileTable table;
    return table.at(tail);
}
#endif
