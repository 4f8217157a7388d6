name: warehouse
source: ${SOURCE_URL}
target: ${TARGET_URL}
include: ['*']
exclude: ['tmp_*']
onError: continue
defaults:
  cursor: updated_at
  deletes: follow
  schemaChanges: follow
