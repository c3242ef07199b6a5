// A stand-in for NVIDIA's driver, cuBLAS and cuSOLVER, and a shim over the real NVRTC, for tests only.
//
// Environment:
//   GENO_STAND_IN_NVRTC         the real libnvrtc
//   GENO_STAND_IN_KERNELS       a directory for sources, PTX and compiled kernels
//   GENO_STAND_IN_REVERSE       if set, blocks, warps and lanes run from last to first
//   GENO_STAND_IN_MEMORY        the device's memory in bytes
//   GENO_STAND_IN_ARCHITECTURE  ten times the device's compute capability
//   GENO_STAND_IN_DRIVER        the newest CUDA that the driver supports, as in CUDA_VERSION
//   GENO_STAND_IN_DEVICES       how many devices there are
//   GENO_STAND_IN_MULTIPROCESSORS  how many each has
//   GENO_STAND_IN_FIND, GENO_STAND_IN_REPLACE  an edit to all kernel source, to plant a fault
#pragma once

#include <cuda.h>

#include <cstdint>
#include <cstdlib>
#include <functional>
#include <map>
#include <mutex>
#include <string>
#include <vector>

#include "device.h"

inline long long setting(const char* name, long long fallback) {
    const char* text = std::getenv(name);
    return text ? std::atoll(text) : fallback;
}

// What the calling thread has asked of the device. tests/gpu/harness.rs has the same struct.
struct Counts {
    uint64_t launches, synchronisations, allocations, bytes_up, bytes_down, compilations;
    uint64_t cublas_products, factorizations;
};
extern thread_local Counts counts;

// Held by whatever touches the device's state.
extern std::recursive_mutex device_lock;
#define LOCK std::lock_guard<std::recursive_mutex> guard(device_lock)

// driver.cpp. Work is put off until the stream is waited for, which is as late as a GPU may do it.
struct CUstream_st {
    std::vector<std::function<CUresult()>> queue;
    CUresult failure = CUDA_SUCCESS;
};
CUresult wait_for(CUstream stream);
bool context_is_bound();
// Prints why a call is wrong, and returns the status.
CUresult complain(CUresult status, const std::string& reason);

// memory.cpp. Whether the bytes lie within one live allocation.
bool on_device(CUdeviceptr address, size_t bytes);

// nvrtc.cpp. An image is this mark, then the path of a kernel's files without their extension.
inline const std::string IMAGE_MARK = "stand-in ";
std::string read_file(const std::string& path);

// threads.cpp
struct CUfunc_st {
    void (*call)(const void* parameter);
    size_t parameter_bytes;
    char *shared_begin, *shared_end;
};
extern Machine machine;
CUresult run_grid(const CUfunc_st& function, Extent blocks, unsigned threads, const void* parameter);
