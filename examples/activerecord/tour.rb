# frozen_string_literal: true

# rake db:migrate && ruby tour.rb
require_relative 'environment'
require_relative 'folder'

home = Folder.create!(name: 'home')
work = home.children.create!(name: 'work', size: 10)
photos = home.children.create!(name: 'photos', size: 300)
work.children.create!(name: 'reports', size: 20)
drafts = work.children.create!(name: 'drafts', size: 5)

Folder.retrying { Folder.find(work.id).update!(parent: photos) }

puts "below photos: #{photos.descendants.pluck(:name).join(' ')}"
puts "above drafts: #{drafts.ancestors.pluck(:name).join(' ')}"

page = []
until (page = home.outline(3, after: page.last&.id)).empty?
  puts "page: #{page.map { |folder| "#{folder.depth}:#{folder.name}" }.join(' ')}"
end

home.children.with_total_size.each { |folder| puts "size of #{folder.name}: #{folder.total_size}" }

begin
  Folder.retrying { home.update!(parent: drafts) }
rescue ActiveRecord::StatementInvalid => e
  raise unless e.cause.is_a?(PG::CheckViolation)

  puts 'a cycle is refused'
end
