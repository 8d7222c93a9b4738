/* Object descriptions, from OMA's XML. One thread at a time. Everything belongs to the model, and
 * stays in place once loading has ended. */
#ifndef BRIDGE_LWM2M_MODEL_H
#define BRIDGE_LWM2M_MODEL_H

#include "base/diag.h"
#include "bridge/lwm2m/links.h"
#include "bridge/lwm2m/value.h"

/* The `Dynamic` element, by which Girdvainis and Rathfelder extend the format. */
enum lwm2m_dynamic {
    LWM2M_DYNAMIC_UNSTATED,
    LWM2M_STATIC,
    LWM2M_DYNAMIC,
};

struct lwm2m_resource {
    uint16_t id;
    char *name, *description;
    char *unit, *range; /* as written; NULL if empty */
    enum lwm2m_type type;
    bool is_readable, is_writable, is_executable, is_multiple, is_mandatory;
    enum lwm2m_dynamic dynamic;
    bool has_limits; /* it is a number, and `range` is "low..high" */
    double low, high;
};

struct lwm2m_object {
    uint16_t id;
    struct lwm2m_version version;
    char *name, *description, *file;
    bool is_multiple;
    enum lwm2m_dynamic dynamic;
    struct lwm2m_resource *resources;
    size_t resource_count;
};

/* Zero-initialise it. */
struct lwm2m_model {
    struct lwm2m_object *objects;
    size_t count;
};

/* Adds the objects of each *.xml file in the folder. XML of other kinds is passed over. False,
 * with errno, if the folder cannot be read. */
bool lwm2m_model_load_folder(struct lwm2m_model *model, const char *folder,
                             struct diag_list *problems);

/* Adds the objects of one file, but for those that have problems. */
void lwm2m_model_load_text(struct lwm2m_model *model, const char *text, size_t length,
                           const char *file, struct diag_list *problems);

void lwm2m_model_free(struct lwm2m_model *model);

/* That version, 1.0 if none is given; or else the highest with the same major number, since minor
 * versions only add. Another major version may give a resource another type, so NULL then. */
const struct lwm2m_object *lwm2m_model_find(const struct lwm2m_model *model, uint16_t id,
                                            struct lwm2m_version version);

/* NULL if there is none, or if `object` is NULL. */
const struct lwm2m_resource *lwm2m_object_resource(const struct lwm2m_object *object, uint16_t id);

/* What the description says, or else the default that docs/lwm2m.md gives. */
bool lwm2m_resource_is_dynamic(const struct lwm2m_object *object,
                               const struct lwm2m_resource *resource);

#endif
