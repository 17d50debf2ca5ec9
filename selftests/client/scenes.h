/* SPDX-License-Identifier: GPL-2.0 */
#ifndef GOK_SCENES_H
#define GOK_SCENES_H

#include <linux/types.h>

/* Returns whether there is such a scene, and it leaked nothing. */
bool play_scene(const char *name);

#endif /* GOK_SCENES_H */
