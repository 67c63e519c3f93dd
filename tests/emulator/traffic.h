// Counts a launch's traffic with global memory, which a GPU moves in sectors of 32 bytes.
#pragma once
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

// In bytes. Mirrored and explained by `Traffic` in kernel.py.
struct Traffic { uint64_t requested, by_warps, wanted_by_warps, by_blocks, by_launch; };

// Counts how often each 64-bit key has been seen. The standard containers would triple the build time.
class Tally {
    struct Slot { uint64_t key, count; };
    Slot* slots = nullptr;
    size_t capacity = 0;

    Slot& find(uint64_t key) {
        size_t i = mix(key, 0) & (capacity - 1);
        while (slots[i].count && slots[i].key != key) i = (i + 1) & (capacity - 1);
        return slots[i];
    }

    void grow() {
        Slot* old = slots;
        const size_t n = capacity;
        capacity = n ? 2 * n : 1024;
        slots = (Slot*)calloc(capacity, sizeof(Slot));
        for (size_t i = 0; i < n; ++i)
            if (old[i].count) find(old[i].key) = old[i];
        free(old);
    }

public:
    size_t size = 0;

    static uint64_t mix(uint64_t a, uint64_t b) {
        a = (a ^ a >> 31) * 0x9E3779B97F4A7C15 + b;
        a = (a ^ a >> 29) * 0xBF58476D1CE4E5B9;
        return a ^ a >> 32;
    }

    uint64_t add(uint64_t key) {
        if (2 * size >= capacity) grow();
        Slot& slot = find(key);
        size += !slot.count;
        slot.key = key;
        return ++slot.count;
    }

    void clear() {
        if (size) memset(slots, 0, capacity * sizeof(Slot));
        size = 0;
    }
};

class Counter {
    Tally visits, requests, warp_sectors, warp_addresses, block_sectors, launch_sectors;
    uint64_t requested = 0, wanted = 0, broadcasts = 0;

public:
    int watched_warp = 0;  // following requests is slow, so each block has only one of its warps followed

    // The n-th visits of a warp's lanes to one instruction (`site`) make one request.
    void add(int thread, uint64_t site, uint64_t allocation, uint64_t offset, size_t bytes, bool write) {
        const uint64_t sector = Tally::mix(allocation + write, offset / 32);
        requested += bytes;
        if (block_sectors.add(sector) == 1) launch_sectors.add(sector);
        if (thread / 32 != watched_warp) return;
        const uint64_t visit = visits.add(Tally::mix(site, thread));
        const uint64_t request = Tally::mix(Tally::mix(site, thread / 32), visit);
        if (warp_addresses.add(Tally::mix(request, allocation + offset)) == 1) {
            // A request for one address, such as a weight, says nothing about coalescing.
            const uint64_t addresses = requests.add(request);
            broadcasts += (addresses == 1) - (addresses == 2);
            wanted += addresses == 1 ? 0 : addresses == 2 ? 2 * bytes : bytes;
        }
        warp_sectors.add(Tally::mix(request, sector));
    }

    void end_block(Traffic& total) {
        total.requested += requested;
        total.wanted_by_warps += wanted;
        total.by_warps += 32 * (warp_sectors.size - broadcasts);
        total.by_blocks += 32 * block_sectors.size;
        clear_block();
    }

    void end_launch(Traffic& total) { total.by_launch += 32 * launch_sectors.size; }

    void clear_block() {
        requested = wanted = broadcasts = 0;
        visits.clear(), requests.clear(), warp_sectors.clear(), warp_addresses.clear(), block_sectors.clear();
    }

    void clear() { clear_block(), launch_sectors.clear(); }
};
