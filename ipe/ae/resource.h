/* The resources that an AE keeps on its CSE, as the Smart Device Template arranges them. Their
 * owner declares them, publishes readings and answers requests. The AE makes them, with their
 * policies and subscriptions, puts back what gets lost, and removes those that are no longer
 * declared.
 *
 * Loop's thread only. The AE needs an outbox for this. */
#ifndef IPE_AE_RESOURCE_H
#define IPE_AE_RESOURCE_H

#include "ipe/ae/ae.h"
#include "ipe/ae/dialect/translate.h"

#define AE_REASON_SIZE 320
#define AE_UNNAMED "an unnamed writer"

struct ae_resource;

enum ae_role {
    AE_DEVICE, /* under the AE; its writers may update it */
    AE_MODULE, /* under a device */
    AE_STATUS, /* likewise, but without history, and nobody may ever update it */
    AE_ACTION, /* under a module; all readers may update it */
};

enum ae_resource_state {
    AE_UNKNOWN,
    AE_READY,
    AE_ABSENT,  /* it cannot be created until there is a reading for its mandatory attributes */
    AE_REFUSED, /* the CSE will not have it */
};

struct ae_names {
    const char *const *names;
    size_t count;
};

/* Somebody's UPDATE of a resource, or a dialect's equivalent. It lasts until it is answered. */
struct ae_request {
    struct ae_resource *resource;
    const char *originator;
    bool is_authorized_by_cse; /* the CSE names no originator, so its policies alone decide */
    const cJSON *attributes;
    usec_t deadline;
    char reason[AE_REASON_SIZE]; /* of a refusal */
};

struct ae_data_point {
    enum translate_kind kind;
    bool readable;
    bool mandatory;
};

enum ae_event {
    AE_WAS_MISSING,  /* it was not on the CSE, and is made from our declaration */
    AE_NEEDS_VALUES, /* the CSE lacks its values, or may hold wrong ones: publish them afresh */
};

/* What the AE asks of a resource's owner. Any may be NULL, but for `request`. They may call the
 * functions of this header, except to declare and withdraw. */
struct ae_owner {
    /* Call ae_answer, now or later. */
    void (*request)(void *context, struct ae_request *request);

    /* A CSE that does not block has stored an update that could not be carried out. */
    void (*request_lost)(void *context, const char *reason);

    /* Appends, as members of a JSON object, what the resource should have besides its readings,
     * and `found` lacks. `found` is NULL when it is created. */
    void (*print_attributes)(void *context, struct buf *out, const cJSON *found);

    /* Whether it can be created with the values of `reading`, which may be NULL. */
    bool (*can_create)(void *context, const cJSON *reading);

    /* False for an attribute that is not one of its data points. `can_create` needs this too. */
    bool (*find_data_point)(void *context, const char *attribute, struct ae_data_point *point);

    /* The attribute of each writable data point in turn, and then NULL. */
    const char *(*writable_point)(void *context, size_t index);

    /* The CSE's copy has been retrieved. If it `is_current`, it should show everything that has
     * been published. */
    void (*retrieved)(void *context, const cJSON *found, bool is_current);

    void (*event)(void *context, enum ae_event event);

    /* Whether a reading that would let it be created is to be expected soon. */
    bool (*expects_reading)(void *context);
};

/* The name and type are copied. The other texts must outlive the resource. */
struct ae_declaration {
    enum ae_role role;
    struct ae_resource *parent; /* NULL for a device */
    const char *name;
    const char *type;       /* the key that wraps its attributes, such as "cod:bat" */
    const char *definition; /* its containerDefinition */
    struct ae_names labels; /* besides the AE's own */

    /* A device whose modules are not known yet. The modules that the CSE has of it stay, and so do
     * their queued readings, until it is withdrawn or declared anew. */
    bool awaits_modules;

    bool has_writable_points; /* of a module */
    bool is_open;             /* a module that the device's writers may update */

    /* Of a device or an action, the one attribute that a request gives. Of a module or a status,
     * one that no reading has. */
    const char *attribute;

    const struct ae_owner *owner;
    void *context;
};

/* What a reload may change. */
struct ae_policy {
    struct ae_names readers; /* all of them, writers included; copied */
    usec_t write_deadline;   /* from the CSE's notification */
    usec_t max_lag;          /* beyond which readings are merged for a slow CSE */
    usec_t heartbeat;        /* the period of heartbeat.ipe */
    bool latest_first;
};

const struct dialect *ae_dialect(const struct ae *ae);

struct ae_resource *ae_declare(struct ae *ae, const struct ae_declaration *declaration);

/* Forgets a device and all under it. Its readings stay queued for a successor of the same name. The
 * owner has answered its requests. */
void ae_withdraw(struct ae_resource *device);

/* Sets who may update a device and its open modules, and how many instances each module keeps. The
 * names are copied. */
void ae_set_device(struct ae_resource *device, struct ae_names writers, size_t history);

/* Brings the CSE into line with what has been declared, withdrawn and set. Call it before returning
 * to the loop. The AE does not register before the first call. */
void ae_apply(struct ae *ae, const struct ae_policy *policy);

/* Queues a reading, a JSON object. An urgent one is not kept waiting by a backlog. False if it is
 * lost for lack of memory, which the outbox counts. */
bool ae_publish(struct ae_resource *resource, const char *attributes, bool is_urgent);

/* No later than `when`, these have the resource checked and corrected, or only retrieved. */
void ae_synchronize(struct ae_resource *resource, usec_t when);
void ae_retrieve(struct ae_resource *resource, usec_t when);

/* The request is about to change these attributes at their source. Earlier readings of them are
 * dropped, and the CSE's copy is retrieved a few times after the answer. */
void ae_begin_write(struct ae_request *request, const char *const *attributes, size_t count);

/* Sets the reason and returns `status`. */
int ae_refuse(struct ae_request *request, int status, const char *format, ...)
    __attribute__((format(printf, 3, 4)));

/* Exactly once for each request. It also writes the audit line. */
void ae_answer(struct ae_request *request, int status);

const char *ae_target(const struct ae_resource *resource); /* its path below the AE */
enum ae_resource_state ae_state(const struct ae_resource *resource);
size_t ae_queued(const struct ae_resource *resource);      /* its readings in the outbox */
bool ae_is_delivering(const struct ae_resource *resource); /* it has some, and they can go */

/* Whether the device is named as offline in the heartbeat. */
void ae_set_offline(struct ae_resource *device, bool is_offline);

/* Calls `each` with a sentence for each resource that is backing off, while the CSE works, and for
 * each data point that is left out of the readings. */
void ae_list_problems(const struct ae *ae, void (*each)(void *context, const char *problem),
                      void *context);

/* Gives a working CSE a second to take what is still queued. It runs the loop meanwhile, so not
 * from one of its callbacks. */
void ae_finish(struct ae *ae);

#endif
