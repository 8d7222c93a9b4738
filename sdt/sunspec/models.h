/* The SunSpec models that we know. Constant, and private to sdt/sunspec/. */
#ifndef SDT_SUNSPEC_MODELS_H
#define SDT_SUNSPEC_MODELS_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

/* SunSpec's enumerations and bit fields are plain unsigned integers here. */
enum sunspec_type {
    S16,
    U16,
    U32,
    U64,
    ACC32, /* a counter, whose 0 means that it is not implemented */
    ACC64,
    FACTOR,
    F32,
    TEXT4, /* of so many registers */
    TEXT8,
    TEXT16,
    TEXT32,
};

/* A model's points follow each other without gaps. A NULL name ends them. */
struct sunspec_point {
    const char *name;
    enum sunspec_type type;
    const char *factor; /* a FACTOR of the model; these four may be NULL */
    const char *unit;
    const char *label;
    const char *keys; /* more of a profile's keys, in JSON with ' for " */
    bool control;
};

enum sunspec_rate {
    RATE_MEASUREMENT,
    RATE_SETTING,
    RATE_FIXED,
};

/* The models from `first_id` to `last_id`, which are laid out alike. */
struct sunspec_model {
    uint16_t first_id;
    uint16_t last_id;
    const char *module;
    const char *label;
    const struct sunspec_point *points;
    enum sunspec_rate rate;
    unsigned most; /* how many modules of this name one device may have */
    bool floats;   /* it has no FACTOR, and a float for each point that has one in `points` */

    /* A block that repeats until the model ends, and becomes a module each time. */
    const char *block_module;
    const char *block_label;
    const struct sunspec_point *block;
};

/* Those of one module are next to each other. */
extern const struct sunspec_model sunspec_models[];
extern const size_t sunspec_model_count;

/* A few points are spelt differently in some of the models that share a table. */
#define SUNSPEC_NAME_SIZE 32
void sunspec_point_name(const struct sunspec_point *point, uint16_t id,
                        char name[SUNSPEC_NAME_SIZE]);

/* Likewise for the unit, which may be NULL. */
const char *sunspec_point_unit(const struct sunspec_point *point, uint16_t id);

#endif
