// The cuSOLVER calls in use, as plain loops behind the checks that cuSOLVER documents.

#include <cmath>
#include <cstring>
#include <utility>

#include "stand_in.h"

// All of the stand-in is one translation unit, and cuBLAS has the same names.
namespace cusolver {

enum Status { SUCCESS = 0, NOT_INITIALIZED = 1, INVALID_VALUE = 3 };
constexpr int LOWER = 0, REAL_64 = 1;
constexpr size_t HOST_BYTES = 100;

struct Handle {
    CUstream stream;
};

struct Columns {
    double* data;
    long rows, cols, leading;

    double& operator()(long i, long j) const { return data[i + j * leading]; }
    bool exists() const {
        const size_t bytes = ((cols - 1) * leading + rows) * sizeof(double);
        return rows > 0 && cols > 0 && leading >= rows && on_device(CUdeviceptr(data), bytes);
    }
};

struct Scratch {
    void* device;
    size_t device_bytes;
    void* host;
    size_t host_bytes;

    static size_t needed(long n) { return 8 * n + 4; }
    bool suffices(long n) const {
        return device_bytes >= needed(n) && on_device(CUdeviceptr(device), device_bytes) && host_bytes >= HOST_BYTES;
    }
    void use() const {
        std::memset(device, 0xff, device_bytes);
        std::memset(host, 0xff, host_bytes);
    }
};

bool are_pivots(const long* pivots, long n) { return on_device(CUdeviceptr(pivots), n * sizeof(long)); }

// Queues work that returns its `info`.
Status queue(void* handle, bool is_valid, int* info, std::function<int()> work) {
    const CUstream stream = static_cast<Handle*>(handle)->stream;
    if (!context_is_bound() || !stream) return NOT_INITIALIZED;
    if (!is_valid || !on_device(CUdeviceptr(info), sizeof(int))) {
        complain(CUDA_ERROR_INVALID_VALUE, "cuSOLVER gets a wrong argument");
        return INVALID_VALUE;
    }
    stream->queue.push_back([=] {
        *info = work();
        return CUDA_SUCCESS;
    });
    ++counts.launches;
    return SUCCESS;
}

// Substitution with the lower or the upper triangle, or its transpose.
void substitute(Columns a, bool is_lower, bool is_transposed, bool has_unit_diagonal, double* x) {
    for (long step = 0; step < a.rows; ++step) {
        const long j = is_lower != is_transposed ? step : a.rows - 1 - step;
        const long first = is_lower ? j + 1 : 0, end = is_lower ? a.rows : j;
        for (long i = first; is_transposed && i < end; ++i) x[j] -= a(i, j) * x[i];
        if (!has_unit_diagonal) x[j] /= a(j, j);
        for (long i = first; !is_transposed && i < end; ++i) x[i] -= a(i, j) * x[j];
    }
}

// Like the real one, it does not notice a NaN.
int cholesky(Columns a) {
    for (long j = 0; j < a.rows; ++j) {
        for (long k = 0; k < j; ++k) {
            for (long i = j; i < a.rows; ++i) a(i, j) -= a(i, k) * a(j, k);
        }
        if (a(j, j) <= 0.0) return j + 1;
        const double root = std::sqrt(a(j, j));
        for (long i = j; i < a.rows; ++i) a(i, j) /= root;
    }
    return 0;
}

// Pivots count from 1.
int lu(Columns a, long* pivots) {
    int singular = 0;
    for (long k = 0; k < a.rows; ++k) {
        long best = k;
        for (long i = k; i < a.rows; ++i) best = std::fabs(a(i, k)) > std::fabs(a(best, k)) ? i : best;
        pivots[k] = best + 1;
        for (long j = 0; j < a.rows; ++j) std::swap(a(k, j), a(best, j));
        if (a(k, k) == 0.0) {
            singular = singular ? singular : k + 1;
            continue;
        }
        for (long i = k + 1; i < a.rows; ++i) a(i, k) /= a(k, k);
        for (long j = k + 1; j < a.rows; ++j) {
            for (long i = k + 1; i < a.rows; ++i) a(i, j) -= a(i, k) * a(k, j);
        }
    }
    return singular;
}

extern "C" {

int cusolverGetProperty(int property, int* value) {
    *value = 11;
    return property == 0 ? SUCCESS : INVALID_VALUE;
}

int cusolverDnCreate(void** handle) {
    if (!context_is_bound()) return NOT_INITIALIZED;
    *handle = new Handle{};
    return SUCCESS;
}

int cusolverDnDestroy(void* handle) {
    delete static_cast<Handle*>(handle);
    return SUCCESS;
}

int cusolverDnSetStream(void* handle, CUstream stream) {
    static_cast<Handle*>(handle)->stream = stream;
    return SUCCESS;
}

int cusolverDnXpotrf_bufferSize(void*, void* params, int uplo, long n, int type, const void*, long lda,
                                int compute, size_t* device_bytes, size_t* host_bytes) {
    *device_bytes = Scratch::needed(n), *host_bytes = HOST_BYTES;
    return !params && uplo == LOWER && type == REAL_64 && compute == REAL_64 && lda >= n ? SUCCESS : INVALID_VALUE;
}

int cusolverDnXgetrf_bufferSize(void*, void* params, long m, long n, int type, const void*, long lda,
                                int compute, size_t* device_bytes, size_t* host_bytes) {
    *device_bytes = Scratch::needed(2 * n), *host_bytes = HOST_BYTES;
    return !params && m == n && type == REAL_64 && compute == REAL_64 && lda >= n ? SUCCESS : INVALID_VALUE;
}

int cusolverDnXpotrf(void* handle, void* params, int uplo, long n, int type, double* A, long lda, int compute,
                     void* device, size_t device_bytes, void* host, size_t host_bytes, int* info) {
    LOCK;
    const Columns a{A, n, n, lda};
    const Scratch scratch{device, device_bytes, host, host_bytes};
    const bool is_valid = !params && uplo == LOWER && type == REAL_64 && compute == REAL_64 && a.exists();
    ++counts.factorizations;
    return queue(handle, is_valid && scratch.suffices(n), info, [=] { return scratch.use(), cholesky(a); });
}

int cusolverDnXgetrf(void* handle, void* params, long m, long n, int type, double* A, long lda, long* pivots,
                     int compute, void* device, size_t device_bytes, void* host, size_t host_bytes, int* info) {
    LOCK;
    const Columns a{A, m, n, lda};
    const Scratch scratch{device, device_bytes, host, host_bytes};
    const bool is_valid = !params && m == n && type == REAL_64 && compute == REAL_64 && a.exists();
    ++counts.factorizations;
    return queue(handle, is_valid && are_pivots(pivots, n) && scratch.suffices(2 * n), info,
                 [=] { return scratch.use(), lu(a, pivots); });
}

int cusolverDnXpotrs(void* handle, void* params, int uplo, long n, long count, int type_a, double* A, long lda,
                     int type_b, double* B, long ldb, int* info) {
    LOCK;
    const Columns a{A, n, n, lda}, b{B, n, count, ldb};
    const bool is_valid = !params && uplo == LOWER && type_a == REAL_64 && type_b == REAL_64;
    return queue(handle, is_valid && a.exists() && b.exists(), info, [=] {
        for (long j = 0; j < count; ++j) {
            substitute(a, true, false, false, &b(0, j));
            substitute(a, true, true, false, &b(0, j));
        }
        return 0;
    });
}

int cusolverDnXgetrs(void* handle, void* params, int trans, long n, long count, int type_a, double* A, long lda,
                     const long* pivots, int type_b, double* B, long ldb, int* info) {
    LOCK;
    const Columns a{A, n, n, lda}, b{B, n, count, ldb};
    const bool is_valid = !params && (trans == 0 || trans == 1) && type_a == REAL_64 && type_b == REAL_64;
    return queue(handle, is_valid && a.exists() && b.exists() && are_pivots(pivots, n), info, [=] {
        for (long j = 0; j < count; ++j) {
            double* x = &b(0, j);
            for (long i = 0; !trans && i < n; ++i) std::swap(x[i], x[pivots[i] - 1]);
            substitute(a, !trans, trans, !trans, x);
            substitute(a, trans, trans, trans, x);
            for (long i = n - 1; trans && i >= 0; --i) std::swap(x[i], x[pivots[i] - 1]);
        }
        return 0;
    });
}
}

}  // namespace cusolver
