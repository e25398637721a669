// `Team` for a GPU: what pricing/compute/kernels/lots.h asks for. A team is one warp.

struct Team {
    using Real = double;
    static constexpr int SIZE = 32, WIDTH = 1;

    static int member() { return threadIdx.x; }
    static void sync() { __syncthreads(); }
    static double counting(int first) { return first; }
    static double load(const double* from) { return *from; }
    static void store(double* to, double x) { *to = x; }
    static double total(double x) { return x; }
};

inline double whole(double x) { return floor(x); }
inline double gather(Strided<double> registers, double number) { return registers[int(number)]; }
