// How threads share a launch. They are Python's, but take their turns here, without the interpreter's lock.
//
// Between launches they stay awake for a moment, since a filter makes dozens of short ones and waking is slow.
#pragma once

#ifdef _WIN32
extern "C" __declspec(dllimport) int __stdcall SwitchToThread();
#define GF_YIELD SwitchToThread
#else
extern "C" int sched_yield();
#define GF_YIELD sched_yield
#endif

namespace gf {

constexpr int MOST_TURNS = 1024;

// Python provides this as 64 bytes, zero but for `size`. One launch uses it at a time.
//
// Each thread starts on its own share of the turns, and every launch cuts a volume across its rows first. So a thread
// mostly meets the samples that it wrote itself, which matters where cores share no cache.
struct Team {
    int size;
    int left;  // turns that nobody has taken; whoever lowers it is owed a turn, and may then read the rest
    int turns, done;
    bool* taken;
    void (*work)(const void* context, int turn, int thread);
    const void* context;

    bool take_turn(int thread) {
        int seen = __atomic_load_n(&left, __ATOMIC_RELAXED);
        while (seen > 0) {
            if (!__atomic_compare_exchange_n(&left, &seen, seen - 1, true, __ATOMIC_ACQUIRE, __ATOMIC_RELAXED)) continue;
            int turn = thread ? thread * turns / size : 0;
            while (__atomic_exchange_n(taken + turn, true, __ATOMIC_RELAXED)) turn = (turn + 1) % turns;
            work(context, turn, thread);
            __atomic_fetch_add(&done, 1, __ATOMIC_RELEASE);
            return true;
        }
        return false;
    }

    // Calls body(turn, thread) for each turn, as thread 0 and on whichever others are serving.
    template <class Body>
    void share(int count, const Body& body) {
        bool flags[MOST_TURNS];
        __builtin_memset(flags, 0, count);
        work = [](const void* context, int turn, int thread) { (*(const Body*)context)(turn, thread); };
        context = &body, taken = flags, turns = count, done = 0;
        __atomic_store_n(&left, turns, __ATOMIC_RELEASE);
        while (take_turn(0)) {}
        while (__atomic_load_n(&done, __ATOMIC_ACQUIRE) < turns) GF_YIELD();
    }

    // Returns once there has been no work for a millisecond or two.
    void serve(int thread) {
        for (int idle = 0; idle < 4000; ++idle)
            if (take_turn(thread)) idle = 0;
            else GF_YIELD();
    }
};

}  // namespace gf
