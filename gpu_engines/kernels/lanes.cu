// `Lanes` for a GPU thread: what pricing/compute/kernels/job.h asks for, on one path.

#define UNROLL _Pragma("unroll")
#define NO_UNROLL _Pragma("unroll 1")
#define UNROLL_ON_GPU UNROLL
#define APART inline

template <class T> inline T choose(bool test, T yes, T no) { return test ? yes : no; }
template <class T> inline T lesser(T a, T b) { return fmin(a, b); }
template <class T> inline T greater(T a, T b) { return fmax(a, b); }

inline bool in_any_lane(bool test) { return test; }
template <class T> inline bool is_mostly_zero(T x) { return x == 0; }

template <class T> inline T interpolate(const T* table, T place) {
    const T* cell = table + int(place);
    return cell[0] + (place - T(int(place))) * (cell[1] - cell[0]);
}

template <class T> inline T slope(const T* table, T place) { return table[int(place) + 1] - table[int(place)]; }

inline void multiply_wide(unsigned x, unsigned factor, unsigned& high, unsigned& low) {
    high = __umulhi(x, factor);
    low = x * factor;
}

constexpr int THREADS = 256;  // of a block

// A thread's registers lie a block's width apart, so that a warp reads each in one transaction.
template <class T> struct Strided {
    T* first;

    T& operator[](int index) const { return first[index * THREADS]; }
    Strided operator+(int count) const { return {first + count * THREADS}; }
};

template <class T> struct Lanes {
    using Scalar = T;
    using Real = T;
    using Word = unsigned;
    using Wide = unsigned;
    using Where = struct Paths;
    using Registers = Strided<T>;
    static constexpr int DRAWS_AT_ONCE = 4, TEAM = 32;

    static int member() { return threadIdx.x; }

    // Every member gets the same sum, as each adds the parts in the same order.
    static T team_total(T part) {
        __shared__ T parts[TEAM];
        parts[member()] = part;
        __syncthreads();
        T total = 0;
        for (int k = 0; k < TEAM; ++k) total += parts[k];
        __syncthreads();
        return total;
    }

    static Word load(const unsigned* words, int group) { return words[group]; }
    template <class Path> static void store(T* by_path, Path path, T x) { by_path[path.point * 32 + path.group] = x; }
    template <class Path> static void add(T* by_group, Path path, T x) { if (x != 0) atomicAdd(by_group + path.group, x); }
    template <class Path> static void share_out(T* table, Path path, T place, T x) {
        const T right = x * (place - T(int(place)));
        add(table + int(place) * 32, path, x - right), add(table + int(place) * 32 + 32, path, right);
    }
    static Word groups(int group) { return group; }
    static Wide widened(Word x) { return x; }
    static Word narrowed(Wide x) { return x; }
    static int lowest_bit(unsigned bits) { return __ffs(bits) - 1; }
    static Word reversed(Word x) { return __brev(x); }
    static Real to_real(Word word) { return T(int(word)); }

    static void sin_cos(T x, T& sine, T& cosine) {
        if constexpr (sizeof(T) == 8) sincospi(x, &sine, &cosine);
        else sincospif(x, &sine, &cosine);
    }
};
