#include "base/state.h"

#include "base/folder.h"
#include "base/json.h"
#include "base/log.h"
#include "base/memory.h"
#include "base/text.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

static char *file_path(const char *folder, const char *kind, const char *device)
{
    return memory_format("%s/%s/%s.json", folder, kind, device);
}

char *state_load(const char *folder, const char *kind, const char *device)
{
    char *path = file_path(folder, kind, device);
    char *text = NULL;
    if (access(path, F_OK) == 0) {
        struct diag_list problems = {0};
        text = text_read_file(path, JSON_MAX_FILE_SIZE, TEXT_UNICODE_ONLY, &problems);
        if (!text)
            log_warning("%s cannot be read, so %s starts without it; repair or delete it", path,
                        device);
        diag_free(&problems);
    }
    free(path);
    return text;
}

static bool write_and_close(int fd, const char *text)
{
    (void)fchmod(fd, 0644); /* `plan` reads these as whoever runs it */
    bool written = dprintf(fd, "%s", text) >= 0 && fsync(fd) == 0;
    int error = errno;
    close(fd);
    errno = error;
    return written;
}

static void sync_folder_of(char *path)
{
    *strrchr(path, '/') = '\0';
    int fd = open(path, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    if (fd >= 0) {
        (void)fsync(fd);
        close(fd);
    }
}

/* False, with errno, if it cannot. */
static bool replace_file(const char *path, const char *text)
{
    char *temporary = memory_format("%s.XXXXXX", path);
    folder_make_for(temporary); /* or the next step fails, and says why */

    int fd = mkostemp(temporary, O_CLOEXEC);
    bool saved = fd >= 0 && write_and_close(fd, text) && rename(temporary, path) == 0;
    int error = errno;
    if (saved)
        sync_folder_of(temporary);
    else if (fd >= 0)
        unlink(temporary);
    free(temporary);
    errno = error;
    return saved;
}

/* Frees the tree. 0 if it has no version. */
static int take_version(cJSON *root)
{
    const cJSON *member = json_member(root, "version");
    int version = cJSON_IsNumber(member) ? member->valueint : 0;
    cJSON_Delete(root);
    return version;
}

bool state_is_newer(const char *path, int version)
{
    struct diag_list problems = {0};
    bool is_newer = take_version(json_load_file(path, &problems)) > version;
    diag_free(&problems);
    return is_newer;
}

bool state_save(const char *folder, const char *kind, const char *device, const char *text)
{
    char *path = file_path(folder, kind, device);
    if (state_is_newer(path, take_version(json_parse(text, strlen(text))))) {
        log_warning("%s is not saved, because a newer modbus-ipe wrote it; install that version, "
                    "or move the file away",
                    path);
        free(path);
        return false;
    }
    char *line = memory_format("%s\n", text);
    bool saved = replace_file(path, line);
    if (!saved)
        log_warning("%s cannot be saved, so a restart will forget it: %s; make stateDir writable "
                    "and give it room",
                    path, strerror(errno));
    free(line);
    free(path);
    return saved;
}

bool state_keep_file(const char *path, const char *text)
{
    struct diag_list problems = {0};
    char *held = text_read_file(path, JSON_MAX_FILE_SIZE, TEXT_UNICODE_ONLY, &problems);
    bool is_same = held && strcmp(held, text) == 0;
    free(held);
    diag_free(&problems);
    return is_same || replace_file(path, text);
}
