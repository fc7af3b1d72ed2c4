
-- 1.1 lacks nothing but functions, views, comments and the parts that are new in 2.0.
