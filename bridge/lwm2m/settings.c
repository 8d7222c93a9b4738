#include "bridge/lwm2m/settings.h"

#include "base/memory.h"
#include "base/text.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define KEY_LIMIT 64 /* bytes; libcoap's */

bool lwm2m_is_endpoint_name(const char *name)
{
    size_t length = strlen(name);

    for (size_t i = 0; i < length; i++)
        if (name[i] == '/' || (unsigned char)name[i] < ' ' || name[i] == 0x7f)
            return false;
    return length > 0 && length <= LWM2M_ENDPOINT_LIMIT && text_is_utf8(name, length);
}

const char *lwm2m_read_endpoint(const struct adapter_file *file, const cJSON *object)
{
    reader_require(&file->reader, object, "endpoint", "\"pump-1\"");
    const char *name = reader_string(&file->reader, object, "endpoint");
    if (!name || lwm2m_is_endpoint_name(name))
        return name;
    reader_error(&file->reader, json_member(object, "endpoint"),
                 "\"%s\" cannot be an endpoint name; use at most %d bytes, and no slash", name,
                 LWM2M_ENDPOINT_LIMIT);
    return NULL;
}

static char *path_of(const struct adapter_file *file, const char *name)
{
    return *name == '/' ? memory_format("%s", name) : memory_format("%s/%s", file->folder, name);
}

char *lwm2m_first_line(const char *path, const char **problem)
{
    FILE *stream = fopen(path, "re");
    char *line = NULL;
    size_t size = 0;

    *problem = stream ? NULL : strerror(errno);
    if (!stream)
        return NULL;
    if (getline(&line, &size, stream) > 0 && strcspn(line, "\r\n") > 0) {
        line[strcspn(line, "\r\n")] = '\0';
    } else {
        *problem = "it is empty";
        memory_set_text(&line, NULL);
    }
    fclose(stream);
    return line;
}

char *lwm2m_read_secret(const struct adapter_file *file, const cJSON *object, const char *key)
{
    const char *name = reader_string(&file->reader, object, key);
    const char *problem;

    if (!name || !file->with_secrets)
        return NULL;
    char *path = path_of(file, name);
    char *line = lwm2m_first_line(path, &problem);
    if (!line)
        reader_error(&file->reader, json_member(object, key),
                     "%s cannot be used (%s); put the secret on its first line, and let the "
                     "bridge's user read it",
                     path, problem);
    free(path);
    return line;
}

bool lwm2m_read_key(const struct adapter_file *file, const cJSON *object, const char *endpoint,
                    struct coap_key *key)
{
    const char *identity = reader_string(&file->reader, object, "identity");

    if (!json_member(object, "keyFile")) {
        if (identity)
            reader_require(&file->reader, object, "keyFile", "\"pump-1.key\"");
        return false;
    }
    *key = (struct coap_key){.identity = identity ? identity : endpoint ? endpoint : ""};

    char *hex = lwm2m_read_secret(file, object, "keyFile");
    size_t digits = hex ? strspn(hex, "0123456789abcdefABCDEF") : 0;
    if (hex && (hex[digits] || digits % 2 || digits / 2 > KEY_LIMIT)) {
        reader_error(&file->reader, json_member(object, "keyFile"),
                     "the key is not up to %d bytes in hexadecimal; make one with: openssl rand "
                     "-hex 16",
                     KEY_LIMIT);
    } else if (hex) {
        uint8_t *secret = memory_zeroed(KEY_LIMIT, 1);
        for (; key->length < digits / 2; key->length++) {
            char pair[3] = {hex[2 * key->length], hex[2 * key->length + 1]};
            secret[key->length] = (uint8_t)strtoul(pair, NULL, 16);
        }
        key->secret = secret;
    }
    free(hex);
    return true;
}

void lwm2m_key_free(struct coap_key *key)
{
    free((void *)key->secret);
    *key = (struct coap_key){0};
}

void lwm2m_read_objects(const struct adapter_file *file, const cJSON *object,
                        struct lwm2m_model *model)
{
    const char *name = reader_string(&file->reader, object, "objects");
    size_t before = file->reader.problems->count;

    if (!name)
        return;
    char *folder = path_of(file, name);
    if (!lwm2m_model_load_folder(model, folder, file->reader.problems))
        reader_error(&file->reader, json_member(object, "objects"),
                     "the folder %s cannot be read (%s); name a folder of object descriptions",
                     folder, strerror(errno));
    else if (model->count == 0 && file->reader.problems->count == before)
        reader_error(&file->reader, json_member(object, "objects"),
                     "the folder %s has no object descriptions; put OMA's files, such as "
                     "3303.xml, into it",
                     folder);
    free(folder);
}
