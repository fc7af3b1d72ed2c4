# frozen_string_literal: true

# What Rails would take from config/.  libpq reads PGHOST, PGUSER and their like.
ENV['RAILS_ENV'] ||= 'development'

require 'active_record'
require 'active_record/connection_adapters/postgresql_adapter'

# db/schema.rb cannot hold triggers; db/structure.sql does.
ActiveRecord.schema_format = :sql

database = ENV.fetch('PGDATABASE')
ActiveRecord::Base.configurations = {
  development: { adapter: 'postgresql', database: database },
  test: { adapter: 'postgresql', database: "test_#{database}" }
}
ActiveRecord::Base.establish_connection(:development)

# An initializer: nodes are strings.
ActiveRecord::ConnectionAdapters::PostgreSQLAdapter.prepend(Module.new do
  def initialize_type_map(map = type_map)
    map.register_type('ni_node', ActiveRecord::Type::String.new)
    super
  end
end)
