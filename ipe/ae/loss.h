/* Keeps us from rebuilding under a resource that is still being deleted.
 *
 * ACME deletes a tree one child at a time, and takes new children meanwhile. Those outlive their
 * parent, cannot be updated or deleted, and hold their names for good. See state.h. */
#ifndef IPE_AE_LOSS_H
#define IPE_AE_LOSS_H

#include "ipe/ae/state.h"

/* Call it on finding that a resource is not there. If `id` says that it was, this waits a moment
 * for news of a larger deletion, and fails if there is one. It clears `id`. */
bool loss_accept(struct uplink *uplink, char **id);

/* Fails if `found` is a child of something else than the resource that now has its parent's path.
 */
bool loss_check_parent(struct uplink *uplink, const char *path, const cJSON *found,
                       const char *parent_id);

/* Waits until the deletions that we were told of are over. */
void loss_await_deletions(struct uplink *uplink);

/* For a mirror whose resource is gone, and its children. */
void loss_forget(struct mirror *mirror);

#endif
