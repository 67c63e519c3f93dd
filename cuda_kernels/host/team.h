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

// Python provides this as 64 bytes of zeros. One launch uses it at a time.
struct Team {
    int left;  // turns that nobody has taken; whoever lowers it owns a turn, and may then read the rest
    int done;
    void (*work)(const void* context, int turn, int thread);
    const void* context;

    bool take_turn(int thread) {
        int seen = __atomic_load_n(&left, __ATOMIC_RELAXED);
        while (seen > 0) {
            if (!__atomic_compare_exchange_n(&left, &seen, seen - 1, true, __ATOMIC_ACQUIRE, __ATOMIC_RELAXED)) continue;
            work(context, seen - 1, thread);
            __atomic_fetch_add(&done, 1, __ATOMIC_RELEASE);
            return true;
        }
        return false;
    }

    // Calls body(turn, thread) for each turn, as thread 0 and on whichever others are serving.
    template <class Body>
    void share(int turns, const Body& body) {
        work = [](const void* context, int turn, int thread) { (*(const Body*)context)(turn, thread); };
        context = &body, done = 0;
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
