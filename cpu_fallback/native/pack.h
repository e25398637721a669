// A fixed number of lanes held in a few of the machine's vectors. Several vectors at once keep the
// processor busy through the long dependency chains of Philox and the polynomials.

#include <cstdint>
#include <cstring>
#include <type_traits>
#if defined(__SSE2__)
#include <immintrin.h>
#endif

#if defined(__AVX512F__)
constexpr int VECTOR_BYTES = 64;
#elif defined(__AVX2__)
constexpr int VECTOR_BYTES = 32;
#else
constexpr int VECTOR_BYTES = 16;
#endif
constexpr int LANES = VECTOR_BYTES / 2;

#define UNROLL _Pragma("GCC unroll 16")
#define NO_UNROLL _Pragma("GCC unroll 1")
#define UNROLL_ON_GPU NO_UNROLL
#define APART __attribute__((noinline, flatten))  // a long function, compiled once
#define EXPORT extern "C" __attribute__((visibility("default")))
#define EACH_PART UNROLL for (int i = 0; i < PARTS; ++i)

template <class T, int BYTES = VECTOR_BYTES> struct VectorOf {
    typedef T Type __attribute__((vector_size(BYTES)));
};

template <class T> struct Pack {
    using Vector = typename VectorOf<T>::Type;
    using Integer = std::conditional_t<sizeof(T) == 8, int64_t, int32_t>;
    static constexpr int PARTS = LANES * sizeof(T) / VECTOR_BYTES;
    Vector part[PARTS];

    Pack() = default;
    explicit Pack(T value) { EACH_PART part[i] = value - Vector{}; }

    // A whole pack would be copied in halves of vectors, and the next read would wait for them.
    static Pack load(const T* from) {
        Pack out;
        EACH_PART std::memcpy(&out.part[i], from + i * (LANES / PARTS), VECTOR_BYTES);
        return out;
    }
    void store(T* to) const { EACH_PART std::memcpy(to + i * (LANES / PARTS), &part[i], VECTOR_BYTES); }

    // The same bits as another type of the same width.
    template <class U> Pack<U> as() const {
        Pack<U> out;
        EACH_PART out.part[i] = (typename Pack<U>::Vector)part[i];
        return out;
    }

#define LANEWISE(op)                                          \
    friend Pack operator op(const Pack& a, const Pack& b) {   \
        Pack out;                                             \
        EACH_PART out.part[i] = a.part[i] op b.part[i];       \
        return out;                                           \
    }                                                         \
    friend Pack operator op(const Pack& a, T b) { return a op Pack(b); }
    LANEWISE(+) LANEWISE(-) LANEWISE(*) LANEWISE(/)
#undef LANEWISE

    // Members, so that they exist only for the integer packs that use them.
#define BITWISE(op)                                     \
    Pack operator op(const Pack& b) const {             \
        Pack out;                                       \
        EACH_PART out.part[i] = part[i] op b.part[i];   \
        return out;                                     \
    }                                                   \
    Pack operator op(T b) const {                       \
        Pack out;                                       \
        EACH_PART out.part[i] = part[i] op b;           \
        return out;                                     \
    }
    BITWISE(^) BITWISE(&) BITWISE(|) BITWISE(<<) BITWISE(>>)
#undef BITWISE

    // A comparison waits for `choose`, so that the compiler sees the two together.
    struct Less {
        Pack left, right;
    };
    friend Less operator<(const Pack& a, const Pack& b) { return {a, b}; }
    friend Pack choose(const Less& test, const Pack& yes, const Pack& no) {
        Pack out;
        EACH_PART out.part[i] = test.left.part[i] < test.right.part[i] ? yes.part[i] : no.part[i];
        return out;
    }
};

// X86(name) is the intrinsic for this vector width; elsewhere plain vector code does the job.
#if defined(__AVX512F__)
#define X86(name) _mm512_##name
using Integers = __m512i;
#elif defined(__AVX2__)
#define X86(name) _mm256_##name
using Integers = __m256i;
#elif defined(__SSE2__)
#define X86(name) _mm_##name
using Integers = __m128i;
#endif

template <class T> inline Pack<T> sqrt(Pack<T> x) {
    constexpr int PARTS = Pack<T>::PARTS;
#ifdef X86
    if constexpr (sizeof(T) == 8) EACH_PART x.part[i] = X86(sqrt_pd)(x.part[i]);
    else EACH_PART x.part[i] = X86(sqrt_ps)(x.part[i]);
#else
    EACH_PART for (unsigned k = 0; k < VECTOR_BYTES / sizeof(T); ++k)
        x.part[i][k] = T(__builtin_sqrt(x.part[i][k]));
#endif
    return x;
}

#ifdef X86
#define EXTREME(name, x86, ...)                                                       \
    template <class T> inline Pack<T> name(Pack<T> a, const Pack<T>& b) {             \
        constexpr int PARTS = Pack<T>::PARTS;                                         \
        if constexpr (sizeof(T) == 8) EACH_PART a.part[i] = X86(x86##_pd)(a.part[i], b.part[i]); \
        else EACH_PART a.part[i] = X86(x86##_ps)(a.part[i], b.part[i]);               \
        return a;                                                                     \
    }
#else
#define EXTREME(name, x86, test) \
    template <class T> inline Pack<T> name(Pack<T> a, const Pack<T>& b) { return choose(test, a, b); }
#endif
EXTREME(lesser, min, a < b)
EXTREME(greater, max, b < a)
#undef EXTREME

// Of the low halves. What stays in the upper half of `low`, no later product reads.
inline void multiply_wide(const Pack<uint64_t>& x, uint32_t factor, Pack<uint64_t>& high,
                          Pack<uint64_t>& low) {
#ifdef X86
    using Vector = Pack<uint64_t>::Vector;
    constexpr int PARTS = Pack<uint64_t>::PARTS;
    EACH_PART low.part[i] = (Vector)X86(mul_epu32)((Integers)x.part[i], (Integers)(factor + Vector{}));
#else
    low = (x & 0xFFFFFFFFu) * factor;
#endif
    high = low >> 32;
}

template <class Less> inline bool in_any_lane(const Less& test) {
    constexpr int PARTS = decltype(test.left)::PARTS;
    auto found = test.left.part[0] < test.right.part[0];
    EACH_PART found |= test.left.part[i] < test.right.part[i];
    uint64_t words[VECTOR_BYTES / 8], all = 0;
    std::memcpy(words, &found, sizeof words);
    for (uint64_t word : words) all |= word;
    return all;
}

// Reads the two ends of each lane's cell in a table. The vectors are built in registers, as a read
// of numbers that were just stored one by one would wait for them.
template <class T> struct Cells {
    Pack<T> start, low, high;

    Cells(const T* table, const Pack<T>& places) {
        constexpr int PARTS = Pack<T>::PARTS, WIDTH = LANES / PARTS;
        using Whole = typename VectorOf<int32_t, 4 * WIDTH>::Type;
        EACH_PART {
            const Whole cells = __builtin_convertvector(places.part[i], Whole);
            typename Pack<T>::Vector lows = {}, highs = {};
            UNROLL for (int k = 0; k < WIDTH; ++k) lows[k] = table[cells[k]], highs[k] = table[cells[k] + 1];
            start.part[i] = __builtin_convertvector(cells, typename Pack<T>::Vector);
            low.part[i] = lows, high.part[i] = highs;
        }
    }
};

template <class T> inline Pack<T> interpolate(const T* table, const Pack<T>& places) {
    const Cells<T> cells(table, places);
    return cells.low + (places - cells.start) * (cells.high - cells.low);
}

template <class T> inline Pack<T> slope(const T* table, const Pack<T>& places) {
    const Cells<T> cells(table, places);
    return cells.high - cells.low;
}

template <class T> inline bool is_mostly_zero(const Pack<T>& x) {
    T each[LANES];
    std::memcpy(each, &x, sizeof each);
    int zeros = 0;
    for (T value : each) zeros += value == 0;
    return 2 * zeros >= LANES;
}
