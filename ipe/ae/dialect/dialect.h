/* How CSEs depart from the standard. The rest of the AE asks these flags, and never which CSE it
 * has. Constant; any thread. */
#ifndef IPE_AE_DIALECT_DIALECT_H
#define IPE_AE_DIALECT_DIALECT_H

#include <stdbool.h>

struct dialect {
    int parallel; /* requests at once, unless the settings say otherwise */

    /* How requests reach us. With neither, by the ordinary notifications of flexContainers. */
    bool blocks;        /* by blocking updates */
    bool uses_commands; /* as contentInstances under the device; there are no actions */

    /* How resources appear. */
    bool uses_containers;  /* each is a container, and each reading a contentInstance */
    const char *only_type; /* the key that wraps every one; NULL gives each its own */
    bool needs_twins;      /* a standard class cannot be extended, so it has a type of our own */

    /* Values. */
    bool numeric_booleans; /* sent as 0 and 1 */
    bool rounds_integers;  /* to doubles */
    bool keeps_values;     /* an attribute cannot be removed */
    bool adds_attributes;  /* so one that we do not know need not be a former data point */
    bool counts_children;  /* creating one advances `st`, and is not notified */

    /* Requests. */
    bool needs_content;        /* asked for none, it leaves it out of its notifications too */
    bool alters_subscriptions; /* it does not give back the criteria and targets as we gave them */
    bool cannot_reopen;        /* a resource that was closed to writers stays so */
    bool may_refuse_ae_policy; /* a resource that has no policy cannot be given one */
    bool may_refuse_csz;       /* the AE's list of the serializations that it takes */
    bool may_drop_self_notify; /* it may not pass on a NOTIFY from the AE to itself */
};

#define DIALECT_COUNT 6

/* The values of cse.dialect, and then NULL. */
void dialect_list_names(const char *names[DIALECT_COUNT + 1]);

/* `name` is a value of cse.dialect, or NULL. Only the standard one can do without `notified`. */
const struct dialect *dialect_find(const char *name, bool notified);

#endif
