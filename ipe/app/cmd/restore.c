/* The command `restore`. It goes through the backup twice: first to find what is in the way, so
 * that a refusal changes nothing, and then to write. */
#include "ipe/app/cmd/cmd.h"

#include "base/folder.h"
#include "base/status_socket.h"
#include "base/text.h"
#include "ipe/app/backup/archive.h"
#include "ipe/app/backup/site.h"
#include "ipe/app/config/places.h"

#include <errno.h>
#include <fcntl.h>
#include <grp.h>
#include <pwd.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define OPEN_FOLDER_MODE 0755
#define ASIDE_SIZE (PATH_MAX + 16)
#define LOG_SUFFIX "-wal"

struct restore {
    struct archive archive;
    struct site site;
    const char *gateway_path;
    char state[PATH_MAX];
    bool writing;
    struct buf in_the_way;
    struct buf missing;
};

static bool cannot_write(struct restore *restore, const char *path)
{
    snprintf(restore->archive.error, sizeof restore->archive.error, "cannot write %.400s: %s; %s",
             path, strerror(errno),
             errno == EACCES ? "run it with sudo" : "mend that, and restore again with --force");
    return false;
}

static bool append(void *text, const void *bytes, size_t length)
{
    buf_append(text, bytes, length);
    return true;
}

static bool matches_next(void *file, const void *bytes, size_t length)
{
    const unsigned char *wanted = bytes;

    for (size_t i = 0; i < length; i++) {
        if (getc(file) != wanted[i])
            return false;
    }
    return true;
}

static bool is_in_place(struct restore *restore, const struct archive_entry *entry,
                        const char *path)
{
    FILE *file = fopen(path, "rbe");
    bool same =
        file && archive_read(&restore->archive, entry, matches_next, file) && getc(file) == EOF;

    if (file)
        (void)fclose(file);
    return same;
}

static bool write_piece(void *file, const void *bytes, size_t length)
{
    return fwrite(bytes, 1, length, file) == length;
}

static bool exists(const char *path, const char *suffix)
{
    char whole[ASIDE_SIZE + sizeof LOG_SUFFIX];

    snprintf(whole, sizeof whole, "%s%s", path, suffix);
    return access(whole, F_OK) == 0;
}

/* Renames PATH to ASIDE, each with the suffix, if there is such a file. */
static bool move_aside(struct restore *restore, const char *path, const char *aside,
                       const char *suffix)
{
    char from[PATH_MAX + sizeof LOG_SUFFIX];
    char to[ASIDE_SIZE + sizeof LOG_SUFFIX];

    if (!exists(path, suffix))
        return true;
    snprintf(from, sizeof from, "%s%s", path, suffix);
    snprintf(to, sizeof to, "%s%s", aside, suffix);
    if (!restore->writing) {
        buf_printf(&restore->in_the_way, "  %s\n", from);
        return true;
    }
    if (rename(from, to) != 0)
        return cannot_write(restore, to);
    printf("Kept the earlier file as %s\n", to);
    return true;
}

/* Moves a file that is there to the first free name of PATH.old, PATH.old2 and so on. A database's
 * write-ahead log goes with it, to the name under which SQLite looks for it. */
static bool set_aside(struct restore *restore, const char *path)
{
    char aside[ASIDE_SIZE];

    snprintf(aside, sizeof aside, "%s.old", path);
    for (int number = 2; exists(aside, "") || exists(aside, LOG_SUFFIX); number++)
        snprintf(aside, sizeof aside, "%s.old%d", path, number);
    return move_aside(restore, path, aside, "") && move_aside(restore, path, aside, LOG_SUFFIX);
}

/* Owners and modes are set where they can be: only root may, and FAT has none. */
static void give_away(const char *path, uid_t user, gid_t group)
{
    if (geteuid() == 0 && lchown(path, user, group) != 0 && errno != EPERM)
        cmd_say(CMD_OK, "cannot set the owner of %s: %s; use chown", path, strerror(errno));
}

static void give_to_former_owner(const char *path, const struct archive_entry *entry)
{
    const struct passwd *user = getpwnam(entry->user);
    const struct group *group = getgrnam(entry->group);

    give_away(path, user ? user->pw_uid : (uid_t)-1, group ? group->gr_gid : (gid_t)-1);
}

/* Root's new folders must let the service through. Each file's own mode guards it. */
static void make_open_folders_for(const char *path)
{
    char folder[PATH_MAX];

    for (const char *slash = strchr(path + 1, '/'); slash; slash = strchr(slash + 1, '/')) {
        snprintf(folder, sizeof folder, "%.*s", (int)(slash - path), path);
        if (mkdir(folder, OPEN_FOLDER_MODE) == 0)
            (void)chmod(folder, OPEN_FOLDER_MODE); /* whatever the umask */
    }
}

static bool replace_file(struct restore *restore, const struct archive_entry *entry,
                         const char *path)
{
    char unfinished[PATH_MAX + 8];

    if (!restore->writing)
        return set_aside(restore, path);
    snprintf(unfinished, sizeof unfinished, "%s.XXXXXX", path);
    int fd = folder_make_for(unfinished) ? mkstemp(unfinished) : -1;
    FILE *file = fd >= 0 ? fdopen(fd, "wb") : NULL;

    if (!file)
        return cannot_write(restore, path);
    give_to_former_owner(unfinished, entry);
    (void)fchmod(fd, entry->mode);
    bool whole = archive_read(&restore->archive, entry, write_piece, file) && fflush(file) == 0 &&
                 fsync(fd) == 0;

    if (fclose(file) == 0 && whole && set_aside(restore, path) && rename(unfinished, path) == 0)
        return true;
    cannot_write(restore, path);
    unlink(unfinished);
    return false;
}

static bool put_file(struct restore *restore, const struct archive_entry *entry, const char *path)
{
    return is_in_place(restore, entry, path) || replace_file(restore, entry, path);
}

static bool put_named(void *context, const struct site_file *file)
{
    struct restore *restore = context;
    struct archive_entry entry;

    if (archive_find(&restore->archive, ARCHIVE_NAMED, file->name, &entry)) {
        if (restore->writing)
            make_open_folders_for(file->path);
        return put_file(restore, &entry, file->path);
    }
    if (restore->writing && !file->optional && access(file->path, F_OK) != 0)
        buf_printf(&restore->missing, "Not in the backup, so put it there yourself: %s\n",
                   file->path);
    return true;
}

/* State belongs to whoever owns the state folder, as do the folders that lead to it from there. */
static void give_to_gateway(const struct restore *restore, char path[PATH_MAX])
{
    struct stat owner;

    if (stat(restore->state, &owner) != 0)
        return;
    for (; strlen(path) > strlen(restore->state); *strrchr(path, '/') = '\0')
        give_away(path, owner.st_uid, owner.st_gid);
}

/* SQLite would apply such a log to the database that we put there. The earlier database is of
 * little use without it, so the two are set aside together. */
static bool has_foreign_log(struct restore *restore, const char *name)
{
    char log[PATH_MAX];
    char path[PATH_MAX];
    struct archive_entry entry;

    snprintf(log, sizeof log, "%s" LOG_SUFFIX, name);
    return exists(site_join(restore->state, log, path), "") &&
           !(archive_find(&restore->archive, ARCHIVE_STATE, log, &entry) &&
             is_in_place(restore, &entry, path));
}

static bool put_state(struct restore *restore, const char *name)
{
    char path[PATH_MAX];
    struct archive_entry entry;

    if (name[0] == '/' || name[0] == '.' || strstr(name, "/.")) {
        snprintf(restore->archive.error, sizeof restore->archive.error,
                 "%s names a file outside the state folder; use another backup",
                 restore->archive.path);
        return false;
    }
    /* A log that is in the way is named with its database. */
    if (!restore->writing && text_ends_with(name, LOG_SUFFIX))
        return true;
    bool has_folder = access(restore->state, F_OK) == 0;

    if (restore->writing)
        make_open_folders_for(restore->state);
    if (!archive_find(&restore->archive, ARCHIVE_STATE, name, &entry) ||
        !(has_foreign_log(restore, name) ? replace_file : put_file)(
            restore, &entry, site_join(restore->state, name, path)))
        return false;
    if (restore->writing && !has_folder)
        give_to_former_owner(restore->state, &entry);
    if (restore->writing)
        give_to_gateway(restore, path);
    return true;
}

/* The gateway file comes last, so that a service which starts meanwhile finds no half site. */
static bool put_all(struct restore *restore, const struct archive_entry *gateway_file)
{
    struct buf names = {0};
    bool done = archive_list(&restore->archive, ARCHIVE_STATE, &names);

    for (size_t at = 0; done && at < names.length; at += strlen(names.data + at) + 1)
        done = put_state(restore, names.data + at);
    buf_free(&names);
    return done && site_visit(&restore->site, put_named, restore) &&
           put_file(restore, gateway_file, restore->gateway_path);
}

static int restore_site(struct restore *restore, const struct archive_entry *gateway_file,
                        bool force)
{
    site_state_folder(&restore->site, restore->state);
    if (!put_all(restore, gateway_file))
        return cmd_say(CMD_FAILED, "%s", restore->archive.error);
    if (restore->in_the_way.length > 0 && !force) {
        cmd_say(0, "nothing was restored, since other files are in the way; with --force they are "
                   "renamed to NAME.old:");
        (void)fputs(buf_text(&restore->in_the_way), stderr);
        return CMD_FAILED;
    }
    restore->writing = true;
    if (!put_all(restore, gateway_file))
        return cmd_say(CMD_FAILED, "%s", restore->archive.error);
    printf("Restored %s, the files that it names, and %s\n%s", restore->gateway_path,
           restore->state, buf_text(&restore->missing));
    return CMD_OK;
}

static int restore_from(struct restore *restore, const struct cmd_call *call)
{
    struct archive_entry gateway_file;
    struct buf text = {0};
    struct diag_list problems = {0};

    if (!archive_open(&restore->archive, call->operands[0]) ||
        !archive_find(&restore->archive, ARCHIVE_GATEWAY_FILE, "", &gateway_file) ||
        !archive_read(&restore->archive, &gateway_file, append, &text)) {
        buf_free(&text);
        return cmd_say(CMD_BAD_USAGE, "%s", restore->archive.error);
    }
    restore->site.tree = json_load_text(buf_text(&text), text.failed ? 0 : text.length,
                                        call->operands[0], &problems);
    buf_free(&text);
    if (!restore->site.tree)
        return cmd_report(&problems);
    return restore_site(restore, &gateway_file, cmd_value(call, "force") != NULL);
}

static int run_restore(const struct cmd_call *call)
{
    char service_file[PATH_MAX];
    struct restore restore = {.gateway_path = cmd_value(call, "config")};

    if (!restore.gateway_path)
        restore.gateway_path = places_service_file(service_file);
    if (!site_locate(&restore.site, restore.gateway_path))
        return cmd_say(CMD_BAD_USAGE,
                       "the folder of %s: %s; make it, or say with -c where the gateway file goes",
                       restore.gateway_path, strerror(errno));
    if (status_socket_is_taken(status_socket_name_of_file(restore.gateway_path)))
        return cmd_say(CMD_FAILED, "the gateway of %s is running; stop it first",
                       restore.gateway_path);
    int status = restore_from(&restore, call);

    archive_close(&restore.archive);
    cJSON_Delete(restore.site.tree);
    buf_free(&restore.in_the_way);
    buf_free(&restore.missing);
    return status;
}

const struct cmd cmd_restore = {
    .name = "restore",
    .synopsis = "BACKUP -c FILE [--force]",
    .summary = "Put a backup's gateway file, profiles and state in place",
    .details = "The gateway file is written to FILE, and the rest goes where that file says.",
    .options = {CMD_CONFIG_OPTION, {"force", NULL, "rename files that are in the way", 0}},
    .min_operands = 1,
    .max_operands = 1,
    .run = run_restore,
};
