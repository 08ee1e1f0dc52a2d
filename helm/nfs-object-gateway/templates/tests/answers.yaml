{{ include "gateway.hook" (list . "test" "test") }}
