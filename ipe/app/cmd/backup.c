#include "ipe/app/cmd/cmd.h"

#include "base/text.h"
#include "ipe/app/backup/archive.h"
#include "ipe/app/backup/site.h"
#include "ipe/app/cmd/remote.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define WAL_HEADER_SIZE 32
#define DATABASE_ATTEMPTS 50

struct backup {
    struct archive archive;
    struct stat own; /* the archive's file, which may lie in the state folder */
    struct site site;
    char state[PATH_MAX];
    bool with_secrets;
    struct buf left_out;
    size_t state_files;
};

static bool cannot_read(struct backup *backup, const char *path)
{
    snprintf(backup->archive.error, sizeof backup->archive.error, "cannot read %.400s: %s; %s",
             path, strerror(errno), errno == EACCES ? "run it with sudo" : "correct the path");
    return false;
}

static bool add_file(struct backup *backup, enum archive_kind kind, const char *name,
                     const char *path, bool optional)
{
    int fd = open(path, O_RDONLY | O_CLOEXEC);

    if (fd < 0 && optional && errno == ENOENT)
        return archive_remove(&backup->archive, kind, name);
    if (fd < 0)
        return cannot_read(backup, path);
    bool added = archive_add(&backup->archive, kind, name, fd);

    close(fd);
    return added;
}

static bool add_named(void *context, const struct site_file *file)
{
    struct backup *backup = context;

    if (!file->secret || backup->with_secrets)
        return add_file(backup, ARCHIVE_NAMED, file->name, file->path, file->optional);
    if (!file->optional || access(file->path, F_OK) == 0)
        buf_printf(&backup->left_out, "Left out, as a secret: %s\n", file->path);
    return true;
}

/* What changes when a database's log starts anew; or without a log, when the database does. */
struct generation {
    unsigned char header[WAL_HEADER_SIZE];
    int64_t changed[3];
};

static struct generation generation_of(const char *path, const char *log_path)
{
    struct generation generation = {0};
    struct stat status;
    int fd = open(log_path, O_RDONLY | O_CLOEXEC);
    bool has_log = fd >= 0 && read(fd, generation.header, WAL_HEADER_SIZE) == WAL_HEADER_SIZE;

    if (fd >= 0)
        close(fd);
    if (!has_log && stat(path, &status) == 0) {
        generation.changed[0] = status.st_mtim.tv_sec;
        generation.changed[1] = status.st_mtim.tv_nsec;
        generation.changed[2] = status.st_size;
    }
    return generation;
}

/* The gateway keeps its databases locked, so they are copied as files. SQLite changes one only by
 * copying pages from its write-ahead log. A copy of the database and then of the log is therefore
 * whole, as after a power cut, provided that the log did not start anew meanwhile. */
static bool add_database(struct backup *backup, const char *name, const char *path)
{
    char log_name[PATH_MAX + 8];
    char log_path[PATH_MAX + 8];

    snprintf(log_name, sizeof log_name, "%s-wal", name);
    snprintf(log_path, sizeof log_path, "%s-wal", path);
    for (int attempt = 0; attempt < DATABASE_ATTEMPTS; attempt++) {
        struct generation before = generation_of(path, log_path);

        if (!add_file(backup, ARCHIVE_STATE, name, path, true) ||
            !add_file(backup, ARCHIVE_STATE, log_name, log_path, true))
            return false;
        struct generation after = generation_of(path, log_path);

        if (memcmp(&before, &after, sizeof before) == 0)
            return true;
    }
    snprintf(backup->archive.error, sizeof backup->archive.error,
             "%.400s changes faster than it can be copied; stop the gateway for the backup", path);
    return false;
}

static bool add_state_folder(struct backup *backup, const char *name);

static bool add_state(struct backup *backup, const char *name)
{
    char path[PATH_MAX];
    struct stat status;

    if (lstat(site_join(backup->state, name, path), &status) != 0)
        return errno == ENOENT || cannot_read(backup, path);
    if (S_ISDIR(status.st_mode))
        return add_state_folder(backup, name);
    bool is_own = status.st_dev == backup->own.st_dev && status.st_ino == backup->own.st_ino;

    if (!S_ISREG(status.st_mode) || is_own)
        return true;
    /* Anything else is made again, or is not ours: the state folder may be the gateway file's. */
    bool is_database = text_ends_with(name, ".db");

    if (!is_database && !(text_ends_with(name, ".json") && strchr(name, '/')))
        return true;
    backup->state_files++;
    return is_database ? add_database(backup, name, path)
                       : add_file(backup, ARCHIVE_STATE, name, path, true);
}

/* `name` is "" for the state folder itself. */
static bool add_state_folder(struct backup *backup, const char *name)
{
    char path[PATH_MAX];
    DIR *folder = opendir(site_join(backup->state, name, path));
    bool added = true;

    if (!folder)
        return errno == ENOENT || cannot_read(backup, path);
    for (const struct dirent *entry; added && (entry = readdir(folder));) {
        if (entry->d_name[0] != '.')
            added =
                add_state(backup, name[0] ? site_join(name, entry->d_name, path) : entry->d_name);
    }
    closedir(folder);
    return added;
}

/* It appears under its name only when it is whole. Only its owner may read it. */
static int write_backup(struct backup *backup, const char *gateway_path, const char *path)
{
    char unfinished[PATH_MAX + 8];

    snprintf(unfinished, sizeof unfinished, "%s.XXXXXX", path);
    int fd = mkstemp(unfinished);

    if (fd < 0)
        return cmd_say(CMD_FAILED, "cannot write %s: %s; choose another place", path,
                       strerror(errno));
    fstat(fd, &backup->own);
    close(fd);
    bool whole = archive_create(&backup->archive, unfinished) &&
                 add_file(backup, ARCHIVE_GATEWAY_FILE, "", gateway_path, false) &&
                 site_visit(&backup->site, add_named, backup) && add_state_folder(backup, "") &&
                 archive_commit(&backup->archive);

    archive_close(&backup->archive);
    if (whole && rename(unfinished, path) == 0)
        return CMD_OK;
    int cause = errno;

    unlink(unfinished);
    return whole ? cmd_say(CMD_FAILED, "cannot write %s: %s; choose another name", path,
                           strerror(cause))
                 : cmd_say(CMD_FAILED, "%s", backup->archive.error);
}

/* So that a slip, such as naming the gateway file, destroys nothing. */
static bool may_replace(const char *path)
{
    struct archive earlier = {0};
    bool may = access(path, F_OK) != 0 || archive_open(&earlier, path);

    archive_close(&earlier);
    return may;
}

static int run_backup(const struct cmd_call *call)
{
    const char *gateway_path = cmd_config_path(call);
    const char *path = call->operands[0];
    struct backup backup = {.with_secrets = cmd_value(call, "secrets") != NULL};
    struct diag_list problems = {0};

    if (!gateway_path)
        return CMD_BAD_USAGE;
    if (!may_replace(path))
        return cmd_say(CMD_BAD_USAGE, "%s exists and is not a backup; choose another name", path);
    backup.site.tree = json_load_file(gateway_path, &problems);
    if (!backup.site.tree || !site_locate(&backup.site, gateway_path)) {
        cJSON_Delete(backup.site.tree);
        return cmd_report(&problems);
    }
    site_state_folder(&backup.site, backup.state);
    remote_save_history(gateway_path, NULL);
    int status = write_backup(&backup, gateway_path, path);

    if (status == CMD_OK)
        printf("%s: %s, the files that it names, and %zu of %s\n%s", path, gateway_path,
               backup.state_files, backup.state, buf_text(&backup.left_out));
    buf_free(&backup.left_out);
    cJSON_Delete(backup.site.tree);
    return status;
}

const struct cmd cmd_backup = {
    .name = "backup",
    .synopsis = "BACKUP -c FILE [--secrets]",
    .summary = "Save the gateway file, its profiles and its state in one file",
    .details = "The gateway may be running. An earlier backup of that name is replaced.",
    .options = {CMD_CONFIG_OPTION, {"secrets", NULL, "also save keys, passwords and tokens", 0}},
    .min_operands = 1,
    .max_operands = 1,
    .run = run_backup,
};
