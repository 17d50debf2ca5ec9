#!/bin/sh
# SPDX-License-Identifier: GPL-2.0
# check-imports.sh OBJECT...: warn of each imported function that is known to
# pass memory of its caller's to the kernel's own kfree(), and of each call that
# <linux/mm.h> here has marked as taking an object to lie in one folio. SETTLED has the functions
# that the author has dealt with, or "all"; so may GOK_SETTLED() in the source.

# A name after it is an allocator that the kernel pairs it with, which excuses it.
owners='
bitmap_free bitmap_alloc bitmap_zalloc
dma_fence_free
dma_fence_init
drm_atomic_helper_connector_destroy_state drm_atomic_helper_connector_duplicate_state
drm_atomic_helper_crtc_destroy_state drm_atomic_helper_crtc_duplicate_state
drm_atomic_helper_plane_destroy_state drm_atomic_helper_plane_duplicate_state
drm_gem_fb_destroy
kfree_strarray kasprintf_strarray
mempool_kfree mempool_kmalloc
mempool_kvfree mempool_kvmalloc
pinctrl_utils_free_map pinctrl_utils_reserve_map
seq_release_private seq_open_private __seq_open_private
slab_build_skb
sock_kfree_s sock_kmalloc
sock_kzfree_s sock_kmalloc
tty_port_put
user_destroy user_preparse
video_device_release video_device_alloc
'

for object; do
	${NM:-nm} "$object" | OWNERS=$owners awk -v object="${object##*/}" '
		$1 == "U" { imported[$NF] = 1 }
		sub(/^__gok_settled_/, "", $NF) { settled[$NF] = 1 }
		sub(/^__gok_one_folio_/, "", $NF) { one_folio[$NF] = 1 }
		END {
			for (n = split(ENVIRON["SETTLED"], names, " "); n; n--)
				settled[names[n]] = 1
			if ("all" in settled)
				exit
			for (name in one_folio)
				if (!(name in settled))
					print "warning: " object " calls " name "(), but an object of gokalloc",
					      "may lie in several folios: allocate any that it is given inside",
					      "GOK_KMALLOC(), and then write GOK_SETTLED(" name ")"
			for (n = split(ENVIRON["OWNERS"], lines, "\n"); n; n--) {
				for (i = split(lines[n], names, " "); i > 1 && !(names[i] in imported); i--)
					;
				if (i == 1 && names[1] in imported && !(names[1] in settled))
					print "warning: " object " imports " names[1] "(), which can kfree()",
					      "memory of its caller: allocate that inside GOK_KMALLOC(),",
					      "and then write GOK_SETTLED(" names[1] ")"
			}
		}' >&2
done
