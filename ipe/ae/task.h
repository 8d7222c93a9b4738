/* A procedure of several requests to the CSE, made one after the other. Loop's thread only.
 *
 * A procedure is a list of steps. Each step ends by calling one of the functions below, as the last
 * thing that it does, since the task may be over when that returns. */
#ifndef IPE_AE_TASK_H
#define IPE_AE_TASK_H

#include "ipe/ae/ae.h"

/* Far enough that the CSE grants the longest life it allows, whatever either clock says. */
#define TASK_FAR_EXPIRY "\"et\":\"20991231T000000\""

#define TASK_PROBLEM_SIZE (2 * M2M_MESSAGE_SIZE)

struct task;
typedef void task_step(struct task *task);

struct failure {
    int status;
    char text[TASK_PROBLEM_SIZE];
};

/* A plain resource that task_ensure keeps in place. The task frees the texts that are not const. */
struct task_child {
    char *path;
    enum m2m_resource_type type;
    const char *wrapper;
    char *members;  /* that it must have; or NULL */
    char *initial;  /* further members to create it with; or NULL */
    char *policies; /* its acpi member; or NULL */

    char **id;       /* where its resource ID is kept, or NULL; NULL in it while it has none */
    char *parent_id; /* or NULL */
    bool is_new;     /* so is its parent, so there is no need to look for it */

    task_step *if_missing; /* runs before it is created, and goes on with task_create_child */
    task_step *if_failed;  /* in place of task_fail */
    bool had_conflict;     /* ensure.c's */
};

struct task {
    struct ae *ae;
    struct ae_resource *resource; /* NULL for a task of the AE's own */

    /* Of the last request. */
    bool succeeded;
    cJSON *reply; /* the attributes inside its wrapper, whose `string` is their type; or NULL */
    struct failure failure;

    /* For the steps. */
    cJSON *found; /* the resource that the procedure is about; the task deletes it */
    bool is_new;  /* it has just been created */
    bool had_conflict;
    bool delays_writers; /* the CSE might fail their updates until the task is over */
    task_step *resume;
    const cJSON *cursor;
    usec_t deadline;
    struct failure earlier;
    struct task_child child;
    bool child_is_new;
    cJSON *child_found;

    /* task.c's. */
    task_step *const *steps;
    task_step *then;
    void (*finished)(struct task *task, bool succeeded);
    struct m2m_call call;
    struct loop_timer timer;
    enum m2m_operation operation;
    bool wants_reply;
    bool holds_secret;
    bool had_to_wait;
    char *subject;
    usec_t sent_at;
};

/* The task is in `*slot` until it is freed. NULL ends `steps`. `finished` must free it, and may run
 * before this returns. */
void task_start(struct task **slot, struct ae *ae, struct ae_resource *resource,
                task_step *const *steps, void (*finished)(struct task *task, bool succeeded));
void task_free(struct task **slot); /* finished or not; accepts an empty slot */

void task_next(struct task *task);
void task_finish(struct task *task);  /* as a success, leaving out the other steps */
void task_fail(struct task *task);    /* for the reason in `failure` */
void task_proceed(struct task *task); /* task_next or task_fail, as the last request went */
void task_pause(struct task *task, usec_t time, task_step *then);

/* Requests, by paths below the CSEBase. `members` is the inside of a JSON object. Those that are
 * said to give a reply fail without one. */
void task_retrieve(struct task *task, const char *path, task_step *then); /* gives a reply */
void task_create(struct task *task, const char *path, enum m2m_resource_type type,
                 const char *wrapper, const char *members, task_step *then); /* likewise */
void task_update(struct task *task, const char *path, const char *wrapper, const char *members,
                 task_step *then);
void task_update_and_get(struct task *task, const char *path, const char *wrapper,
                         const char *members, task_step *then);         /* gives a reply */
void task_delete(struct task *task, const char *path, task_step *then); /* succeeds if not there */
void task_notify_ae(struct task *task, const char *content, task_step *then);
void task_learn_cse_id(struct task *task, task_step *then);

/* The reply lists the structured paths of what has our label, so far below the AE. */
void task_discover(struct task *task, int levels, task_step *then);

/* These do not end a step. */
void task_keep_reply(struct task *task); /* as `found` */
void task_set_failure(struct task *task, int status, const char *format, ...)
    __attribute__((format(printf, 3, 4)));
void task_advise(struct task *task, const char *remedy);
bool task_was_absent(const struct task *task);
bool task_was_unanswered(const struct task *task);
bool task_was_unsupported(const struct task *task);

/* The rest are in ensure.c. */

/* Creates the child, or corrects and renews it, and goes on to the next step. A subscription that
 * is not as wanted is replaced, since the criteria of a blocking one cannot be updated. */
void task_ensure(struct task *task, struct task_child child);
void task_create_child(struct task *task);
void task_free_child(struct task *task);

/* These go on at once if `found` needs no change. */
void task_renew(struct task *task, const char *path, const cJSON *found, task_step *then);
void task_assign(struct task *task, const char *path, const cJSON *found, const char *members,
                 task_step *then);

/* ACME deletes a tree one child at a time, and takes new children meanwhile. Those outlive their
 * parent, cannot be updated or deleted, and hold their names for good. So on finding that something
 * is missing that `was_there`, this waits a moment for news of a larger deletion. While there is
 * one, task_create fails. */
void task_accept_loss(struct task *task, bool was_there, task_step *then);

/* False, with the failure set, if `found` is a child of something else than the resource that now
 * has its parent's path. */
bool task_check_parent(struct task *task, const char *path, const cJSON *found,
                       const char *parent_id);

/* A step that waits until the task's resource, or else the AE, has gone. */
void task_await_deletion(struct task *task);

#endif
