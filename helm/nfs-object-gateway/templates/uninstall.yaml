{{ include "gateway.hook" (list . "in-use" "pre-delete") }}
