/* A bus engine on a simulated wire. Every reading that it delivers is checked against what the
 * slave holds, so any test fails on a wrong value. */
#ifndef TESTS_UNIT_HW_RIG_H
#define TESTS_UNIT_HW_RIG_H

#include "hw/poll/engine.h"
#include "tests/unit/hw_profile.h"
#include "tests/unit/hw_wire.h"

#include <setjmp.h>
#include <stdarg.h>

#include <cmocka.h>

#define RIG_TIMEOUT (200 * MS)
#define RIG_EVENT_COUNT (HW_OVERLOAD_ENDED + 1)

struct tally {
    unsigned good;
    unsigned failed;
    enum hw_status status; /* of the last reading */
    usec_t taken;
};

struct device {
    struct rig *rig;
    int id;
    struct wire_slave *slave;
    struct hw_poll_slave *polled;
    const struct sdt_profile *profile;
    struct sdt_profile *own_profile;
    struct tally *points;
    unsigned deliveries;
    unsigned events[RIG_EVENT_COUNT];
    char messages[RIG_EVENT_COUNT][HW_MESSAGE_SIZE]; /* the last of each */
};

struct rig {
    struct wire *wire;
    struct hw_engine engine;
    struct device devices[256]; /* by slave ID */
    unsigned events[RIG_EVENT_COUNT];
    struct hw_result result; /* of the last job */
};

/* As cmocka's set-up, it gives a rig at 9600 baud 8N1. */
int rig_set_up(void **state);
int rig_tear_down(void **state);
#define RIG_TEST(test) cmocka_unit_test_setup_teardown(test, rig_set_up, rig_tear_down)

/* Replaces the rig with an empty one on another line. */
struct rig *rig_renew(void **state, int baud, char parity, bool echo);

/* Puts a slave on the wire and on the engine. `points` is for quick_profile. */
struct device *rig_add(struct rig *rig, int id, const char *points);
struct device *rig_add_profile(struct rig *rig, int id, const struct sdt_profile *profile,
                               const char *learned);

void rig_poll(struct device *device, usec_t period);
void rig_poll_modules(struct device *device, const usec_t *periods);
void rig_run(struct rig *rig, usec_t duration);

/* Leaves the job to the engine. Its `slave` is NULL once it is done. */
void rig_submit(struct rig *rig, struct hw_job *job);

/* These run the engine until the job is done, and give its status. */
enum hw_status rig_do(struct rig *rig, struct hw_job job);
enum hw_status rig_read_all(struct device *device);
enum hw_status rig_write(struct device *device, size_t point, uint16_t value);

/* The requests from frame `from` on, as "3:0+2 6:10+1": function, address and count. The text lasts
 * until the next call. */
const char *rig_requests(const struct rig *rig, size_t from);

/* Likewise for one rig_read_all, which must succeed. */
const char *rig_plan_in_use(struct device *device);

size_t rig_count_writes(const struct rig *rig);

#endif
