/* What the parts of the profile loader share. Private to sdt/. A loader belongs to one call of
 * load_profile, and so to its thread; the profile that it returns is the caller's. */
#ifndef SDT_LOAD_LOADER_H
#define SDT_LOAD_LOADER_H

#include "base/reader.h"
#include "sdt/model.h"
#include "sdt/standard.h"

#define LOAD_VERSION 1
#define LOAD_MIN_PERIOD USEC_PER_MS

/* By enum sdt_write_function; then, from LOAD_WITH_FC15 on, the same with FC15 for coils. */
extern const char *const load_write_functions[];
#define LOAD_WITH_FC15 3

/* A profile and the memory of everything that it points to. */
struct stored_profile {
    struct sdt_profile profile;
    struct chunk *chunks;
};

struct loader {
    struct reader reader;
    struct stored_profile *stored;
    bool out_of_memory;
    struct sdt_point *points;
    int *lines; /* by point index; 0 for a point with errors, which later checks pass over */
    const struct sdt_point **by_name; /* all points, sorted when the first is looked up */
    const cJSON **nodes;              /* by point index */
    struct sdt_point *hidden;         /* the first hidden one of `points` */

    /* Set when the text is this profile's, printed with another mapping. */
    const struct sdt_profile *original;
};

/* Builds a profile from its tree; NULL, with the problems, if it has any. */
struct sdt_profile *load_profile(const cJSON *root, const struct reader *reader,
                                 const struct sdt_profile *original);

/* A profile without modules, which no file can be. NULL for lack of memory. */
struct sdt_profile *load_empty_profile(const char *name, const char *description);

/* These give zeroed memory and copies that live as long as the profile. When memory runs out they
 * note it, and give NULL for the first and "" for the others. A NULL text stays NULL. */
void *load_allocate(struct loader *loader, size_t count, size_t size);
const char *load_copy(struct loader *loader, const char *text);
const char *load_format(struct loader *loader, const char *format, ...)
    __attribute__((format(printf, 2, 3)));

void load_release(struct stored_profile *stored);

/* Frees a profile's tree, which is several times its size, and hands the pages back. */
void load_drop_tree(cJSON *root);

/* Fills a point whose module and index are set. `standard` is its module's class, or NULL. */
void load_point(struct loader *loader, const cJSON *node, const struct sdt_standard_class *standard,
                struct sdt_point *point);

/* Where a point's registers are, and how its bits lie in them. */
void load_layout(struct loader *loader, const cJSON *node, struct sdt_point *point);

/* Links exponents and formulas to the points that they name. */
void load_inputs(struct loader *loader);

/* Loads the keys of a computed point that depend on its kind, once that is known. */
void load_computed_values(struct loader *loader, struct sdt_point *point);

/* The keys that say how a point's raw value is read: scale, limits, marker and labels. */
void load_values(struct loader *loader, const cJSON *node, struct sdt_point *point);

/* A number, or a decimal or 0x string, from 0 to 65535; -1 if absent or bad. */
int load_address(const struct reader *reader, const cJSON *object, const char *key);

/* Reports a name that the class lacks, and gives NULL. */
const struct sdt_standard_point *load_standard_point(const struct reader *reader, const cJSON *node,
                                                     const struct sdt_standard_class *standard,
                                                     const char *name);

/* Makes the point the standard's, or reports why it cannot be. */
void load_fit_standard(const struct reader *reader, const cJSON *node,
                       const struct sdt_standard_point *standard, struct sdt_point *point);

/* Reads a module's constants, and reports mandatory points that it lacks. */
void load_complete_standard(struct loader *loader, const cJSON *node,
                            const struct sdt_standard_class *standard, struct sdt_module *module);

/* Reads the rules, then checks all points against them and against each other. */
void load_rules(struct loader *loader, const cJSON *root);

#endif
