/* SPDX-License-Identifier: GPL-2.0 */
#ifndef GOK_HOTPLUG_H
#define GOK_HOTPLUG_H

struct gok_heap;

int gok_hotplug_init(void);
void gok_hotplug_exit(void);
void gok_cpus_init(struct gok_heap *heap);
void gok_hotplug_add(struct gok_heap *heap);
void gok_hotplug_remove(struct gok_heap *heap);

#endif /* GOK_HOTPLUG_H */
