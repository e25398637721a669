// `Lanes` for a CPU core: what pricing/compute/kernels/job.h asks for. libm has no portable vector
// functions, so exp, log, sin and cos are Chebyshev fits, good to the last bit or two.

template <class T> struct Format;
template <> struct Format<double> {
    using Bits = uint64_t;
    static constexpr int MANTISSA = 52;
    static constexpr double LARGEST_EXPONENT = 708, ROUNDER = 0x1.8p52;
};
template <> struct Format<float> {
    using Bits = uint32_t;
    static constexpr int MANTISSA = 23;
    static constexpr float LARGEST_EXPONENT = 86, ROUNDER = 0x1.8p23f;
};

// ln 2 in two parts, the first so short that its multiples are exact.
constexpr double LN2_HIGH = 0.693359375, LN2_LOW = -2.1219444005469058e-4;

template <class T> inline Pack<T> exp(Pack<T> x) {
    using F = Format<T>;
    using Bits = typename F::Bits;
    x = lesser(greater(x, Pack<T>(-F::LARGEST_EXPONENT)), Pack<T>(F::LARGEST_EXPONENT));
    // Adding ROUNDER leaves the nearest whole power of 2 in the low bits.
    Pack<T> shifted = x * T(1.4426950408889634) + F::ROUNDER, power = shifted - F::ROUNDER;
    Pack<T> r = x - power * T(LN2_HIGH) - power * T(LN2_LOW), near;
    if constexpr (sizeof(T) == 8)
        near = polynomial<T>(r, 1.0, 1.0, 0.5000000000000019, 0.1666666666666668, 0.0416666666664881,
                             0.008333333333319601, 0.0013888888952314775, 0.00019841269890047113,
                             2.4801485482328494e-05, 2.755724091857897e-06, 2.763263963904103e-07,
                             2.5110037605963777e-08);
    else
        near = polynomial<T>(r, 1.0, 1.000000037716214, 0.5000000047117757, 0.16666415514653277,
                             0.04166635289677516, 0.008375126398153335, 0.0013941108433972674);
    Pack<Bits> scale = shifted.template as<Bits>() << F::MANTISSA;
    return (near.template as<Bits>() + scale).template as<T>();
}

// For normal numbers below 2^60.
template <class T> inline Pack<T> log(const Pack<T>& x) {
    using F = Format<T>;
    using Bits = typename F::Bits;
    // The halvings that bring the mantissa between √½ and √2, and 64 more to keep them positive.
    Pack<Bits> bits = x.template as<Bits>();
    Pack<Bits> halvings = (Pack<T>(T(0x1p64 * 1.4142135623730951)).template as<Bits>() - bits) >> F::MANTISSA;
    Pack<T> m = (bits + ((halvings - Bits(64)) << F::MANTISSA)).template as<T>();
    Pack<T> count = (Pack<T>(F::ROUNDER).template as<Bits>() | halvings).template as<T>() - (F::ROUNDER + 64);
    Pack<T> s = (m - T(1)) / (m + T(1)), square = s * s, series;
    if constexpr (sizeof(T) == 8)
        series = polynomial<T>(square, 2.0000000000000004, 0.6666666666655292, 0.40000000061741614, 0.2857141602110767, 0.22223434547517906, 0.18121934431215214, 0.16837659970680488);
    else
        series = polynomial<T>(square, 1.9999999986313182, 0.6666681533815119, 0.3997485051751905,
                               0.29924390479144986);
    return s * series - count * T(0.6931471805599453);
}

template <class T> struct Lanes {
    using Scalar = T;
    using Real = Pack<T>;
    using Word = Pack<uint32_t>;
    using Wide = Pack<uint64_t>;  // the even lanes' words, and then the odd, in the low halves
    using Where = Paths;
    using Registers = Real*;
    static constexpr int DRAWS_AT_ONCE = 32, TEAM = 1;

    static int member() { return 0; }
    static Real team_total(const Real& x) { return x; }

    static Word load(const uint32_t* words, int first = 0) { return Word::load(words + first); }

    static void store(T* by_path, Paths paths, const Real& x) { x.store(by_path + paths.point * GROUPS + paths.group); }

    static void add(T* by_group, Paths paths, const Real& x) {
        (Real::load(by_group + paths.group) + x).store(by_group + paths.group);
    }

    static void share_out(T* table, Paths paths, const Real& places, const Real& x) {
        share_out(table, groups(paths.group), places, x);
    }

    static void share_out(T* table, const Word& groups, const Real& places, const Real& x) {
        uint32_t group[LANES];
        T place[LANES], amount[LANES];
        std::memcpy(group, &groups, sizeof group), std::memcpy(place, &places, sizeof place), std::memcpy(amount, &x, sizeof amount);
        for (int k = 0; k < LANES; ++k) {
            if (!amount[k]) continue;
            T* cell = table + int(place[k]) * GROUPS + group[k];
            const T right = amount[k] * (place[k] - T(int(place[k])));
            cell[0] += amount[k] - right, cell[GROUPS] += right;
        }
    }

    static Word groups(int first) {
        uint32_t counted[LANES];
        UNROLL for (int k = 0; k < LANES; ++k) counted[k] = k;
        return load(counted) + uint32_t(first);
    }

    static Wide widened(const Word& x) {
        constexpr int PARTS = Word::PARTS;
        Wide out;
        EACH_PART out.part[i] = (Wide::Vector)x.part[i], out.part[PARTS + i] = out.part[i] >> 32;
        return out;
    }

    static Word narrowed(const Wide& x) {
        constexpr int PARTS = Word::PARTS;
        Word out;
        EACH_PART out.part[i] = (Word::Vector)((x.part[i] & 0xFFFFFFFFu) | x.part[PARTS + i] << 32);
        return out;
    }

    static int lowest_bit(uint32_t bits) { return __builtin_ctz(bits); }

    static Word reversed(Word x) {
        x = (x >> 16) | (x << 16);
        x = ((x >> 8) & 0x00FF00FFu) | ((x & 0x00FF00FFu) << 8);
        x = ((x >> 4) & 0x0F0F0F0Fu) | ((x & 0x0F0F0F0Fu) << 4);
        x = ((x >> 2) & 0x33333333u) | ((x & 0x33333333u) << 2);
        return ((x >> 1) & 0x55555555u) | ((x & 0x55555555u) << 1);
    }

    static Real to_real(const Word& words) {
        constexpr int PARTS = Real::PARTS, BYTES = sizeof words / PARTS;
        Real out;
        EACH_PART {
            typename VectorOf<int32_t, BYTES>::Type some;
            std::memcpy(&some, reinterpret_cast<const char*>(&words) + i * BYTES, BYTES);
#if defined(__AVX2__) && !defined(__AVX512F__)  // GCC would do it in two halves
            if constexpr (sizeof(T) == 8) out.part[i] = _mm256_cvtepi32_pd((__m128i)some);
            else
#endif
                out.part[i] = __builtin_convertvector(some, typename Real::Vector);
        }
        return out;
    }

    static void sin_cos(const Real& x, Real& sine, Real& cosine) {
        Real square = x * x;
        if constexpr (sizeof(T) == 8) {
            sine = x * polynomial<T>(square, 3.1415926535897927, -5.1677127800497855,
                                     2.5501640398618677, -0.599264528825224, 0.08214587881631043,
                                     -0.0073703643265304155, 0.0004659870158043378,
                                     -2.113362735205297e-05);
            cosine = polynomial<T>(square, 1.0, -4.934802200544676, 4.058712126416497,
                                   -1.335262768843447, 0.23533063012953284, -0.025806888737002202,
                                   0.0019295562724817132, -0.00010456655338748738,
                                   4.149564353942586e-06);
        } else {
            sine = x * polynomial<T>(square, 3.1415926400772034, -5.167710076668315, 2.550077386528912,
                                     -0.5982904112834275, 0.07765591227601387);
            cosine = polynomial<T>(square, 0.9999999530275123, -4.934792802489459, 4.058410790762598,
                                   -1.331872972787485, 0.21968242357537815);
        }
    }
};
