/* Folders for new files. Any thread that may wait for the disk. */
#ifndef BASE_FOLDER_H
#define BASE_FOLDER_H

#include <stdbool.h>

/* Makes the folders that the file `path` lies in. False, with errno set, if it cannot. `path` is
 * changed only meanwhile. */
bool folder_make_for(char *path);

#endif
