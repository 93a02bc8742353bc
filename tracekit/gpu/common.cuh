// Put before every kernel file. Shared memory is always dynamic, and comes from this one array.

typedef long long i64;
typedef unsigned long long u64;

extern __shared__ double shared[];

// The counter-based draws of tracekit/draws.py.
__device__ inline u64 draw_bits(u64 key, i64 counter) {
    u64 bits = key + (u64)(counter + 1) * 0x9E3779B97F4A7C15ull;
    bits = (bits ^ (bits >> 30)) * 0xBF58476D1CE4E5B9ull;
    bits = (bits ^ (bits >> 27)) * 0x94D049BB133111EBull;
    return bits ^ (bits >> 31);
}

__device__ inline i64 draw_below(u64 key, i64 counter, i64 bound) {
    return (i64)(((draw_bits(key, counter) >> 32) * (u64)bound) >> 32);
}

// The sum of `value` along x, for every thread of that row. blockDim.x is a power of two, and
// `row` has that many places.
template <typename T>
__device__ T sum_along_x(T value, T* row) {
    row[threadIdx.x] = value;
    __syncthreads();
    for (unsigned half = blockDim.x / 2; half > 0; half /= 2) {
        if (threadIdx.x < half) row[threadIdx.x] += row[threadIdx.x + half];
        __syncthreads();
    }
    T total = row[0];
    __syncthreads();
    return total;
}

// Leaves the highest of `count` scores in place 0 with its number; the lowest number on a tie.
// `count` is a power of two, and `place` is this thread's among them, or beyond for a bystander.
template <typename T>
__device__ void keep_best(T* scores, i64* numbers, unsigned place, unsigned count) {
    __syncthreads();
    for (unsigned half = count / 2; half > 0; half /= 2) {
        if (place < half) {
            unsigned other = place + half;
            bool tie = scores[other] == scores[place] && numbers[other] < numbers[place];
            if (scores[other] > scores[place] || tie) {
                scores[place] = scores[other];
                numbers[place] = numbers[other];
            }
        }
        __syncthreads();
    }
}

// The number of the first highest of `scores`, for a whole block. Uses 16 bytes a thread.
template <typename T>
__device__ i64 first_best(const T* scores, i64 count) {
    T* best = (T*)shared;
    i64* numbers = (i64*)shared + blockDim.x;
    i64 own = 0;
    for (i64 number = threadIdx.x; number < count; number += blockDim.x)
        if (scores[number] > scores[own]) own = number;
    best[threadIdx.x] = scores[own];
    numbers[threadIdx.x] = own;
    keep_best(best, numbers, threadIdx.x, blockDim.x);
    return numbers[0];
}
