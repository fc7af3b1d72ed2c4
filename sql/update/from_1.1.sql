
-- 1.1 lacks nothing but functions, views and comments.
