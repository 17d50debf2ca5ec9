/* SPDX-License-Identifier: GPL-2.0 */
#ifndef GOK_MAIN_H
#define GOK_MAIN_H

/* All of loading that can fail, and its undoing. The tests run these many times. */
int gok_start(void);
void gok_stop(void);

#endif /* GOK_MAIN_H */
