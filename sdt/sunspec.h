/* SunSpec devices, which list their own registers: a marker, then a chain of models, each led by
 * its ID and length. No I/O; any thread. */
#ifndef SDT_SUNSPEC_H
#define SDT_SUNSPEC_H

#include "base/buf.h"
#include "sdt/model.h"

#define SUNSPEC_PROFILE "sunspec"
#define SUNSPEC_DEFAULT_PERIOD (5 * USEC_PER_SEC)
#define SUNSPEC_MAX_MODELS 100
#define SUNSPEC_MAX_READ 6 /* registers, in one step of a walk */

#define SUNSPEC_MARKER_HIGH 0x5375 /* "SunS" */
#define SUNSPEC_MARKER_LOW 0x6E53
#define SUNSPEC_END 0xFFFF
#define SUNSPEC_HEADER 2 /* registers of the marker, and of a model's ID and length */

struct sunspec_link {
    uint16_t id;
    uint16_t length; /* without the header */
};

/* What a device has. With no models it stands for one that has not answered yet. */
struct sunspec_chain {
    uint16_t base; /* the marker's address */
    size_t count;
    struct sunspec_link models[SUNSPEC_MAX_MODELS];
};

/* Whether `chain` begins with all of `start`. */
bool sunspec_chain_begins_with(const struct sunspec_chain *chain,
                               const struct sunspec_chain *start);

/* The stored form, a JSON object with a version. Parsing gives false, and no models, for text that
 * is NULL, damaged, or of another version or slave. */
void sunspec_chain_print(struct buf *out, const struct sunspec_chain *chain, int slave_id);
bool sunspec_chain_parse(struct sunspec_chain *chain, const char *text, int slave_id);

enum sunspec_reply {
    SUNSPEC_ANSWERED,
    SUNSPEC_REFUSED, /* it has no such registers */
    SUNSPEC_GARBLED, /* worth asking again */
    SUNSPEC_UNANSWERED,
};

enum sunspec_progress {
    SUNSPEC_WALKING,
    SUNSPEC_FOUND,
    SUNSPEC_ABSENT, /* it answers, but has no marker or no model */
    SUNSPEC_FAILED, /* it stopped answering, so nothing is known */
};

/* Finds the chain. While it is walking, read `count` holding registers at `address`, and hand the
 * outcome to sunspec_walk_step. */
struct sunspec_walk {
    enum sunspec_progress progress;
    uint16_t address;
    uint16_t count;
    struct sunspec_chain chain;
    bool has_end; /* the chain closed with the end model, rather than just stopping */

    size_t bases_tried;
    unsigned attempts;
    bool met_silence;
};

void sunspec_walk_begin(struct sunspec_walk *walk);
void sunspec_walk_step(struct sunspec_walk *walk, enum sunspec_reply reply, const uint16_t *words);

struct sunspec_options {
    bool controls; /* are writable */
    usec_t period; /* of the measurements */
};

/* The profile of a device with that chain, which has no modules if no model is known. Each model
 * that is left out is listed in `skipped`, which may be NULL. The caller has its one reference.
 * NULL for lack of memory. */
struct sdt_profile *sunspec_profile(const struct sunspec_chain *chain,
                                    const struct sunspec_options *options, struct buf *skipped);

/* A profile with every module and point that any chain can give, to declare them to a CSE before a
 * device has been seen. Its addresses mean nothing. The caller has its one reference. NULL for lack
 * of memory. */
struct sdt_profile *sunspec_declarations(void);

/* A hybrid inverter with two trackers and a meter, which the simulator plays. */
extern const struct sunspec_chain sunspec_example;

#endif
